package dev.varve.namenode.ops;

import com.google.common.base.Strings;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import java.io.IOException;
import java.util.Set;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.BlockStoragePolicy;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockStoragePolicySuite;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.jspecify.annotations.Nullable;

/** The calls that read and set storage policies. Apache's mover moves existing blocks to match. */
public final class StoragePolicyCalls {
  private static final String NOT_FOUND_PREFIX = "File/Directory does not exist: ";

  private final CallRunner callRunner;
  private final BlockStoragePolicySuite policies;
  private final boolean enabled;
  private final boolean superuserOnly;

  public StoragePolicyCalls(Configuration conf, CallRunner callRunner) {
    this.callRunner = callRunner;
    this.policies = BlockStoragePolicySuite.createDefaultSuite(conf);
    this.enabled =
        conf.getBoolean(
            DFSConfigKeys.DFS_STORAGE_POLICY_ENABLED_KEY,
            DFSConfigKeys.DFS_STORAGE_POLICY_ENABLED_DEFAULT);
    this.superuserOnly =
        conf.getBoolean(
            DFSConfigKeys.DFS_STORAGE_POLICY_PERMISSIONS_SUPERUSER_ONLY_KEY,
            DFSConfigKeys.DFS_STORAGE_POLICY_PERMISSIONS_SUPERUSER_ONLY_DEFAULT);
  }

  public BlockStoragePolicy[] getStoragePolicies() {
    return policies.getAllPolicies();
  }

  public BlockStoragePolicy getStoragePolicy(String src) throws IOException {
    return callRunner.read(
        Call.unaudited("get the storage policy of", src),
        reader -> {
          ResolvedInode node =
              reader.resolve(src, ResolveMode.NO_FOLLOW_LINK).existingInode(NOT_FOUND_PREFIX);
          reader.permissions().check(node, RequiredAccess.onInode(FsAction.READ));
          if (node.isSymlink()) {
            throw new UnsupportedOperationException(
                "A symbolic link has no storage policy: " + src);
          }
          return policies.getPolicy(node.storagePolicy());
        });
  }

  public void setStoragePolicy(String src, String name) throws IOException {
    checkEnabled("set");
    updatePolicy(
        Call.of("setStoragePolicy", "set storage policy for", src), policyNamed(name).getId());
  }

  public void unsetStoragePolicy(String src) throws IOException {
    checkEnabled("unset");
    updatePolicy(
        Call.of("unsetStoragePolicy", "unset storage policy for", src),
        HdfsConstants.BLOCK_STORAGE_POLICY_ID_UNSPECIFIED);
  }

  public void satisfyStoragePolicy(String src) throws IOException {
    checkEnabled("satisfy");
    throw new UnsupportedActionException(
        "Cannot request to satisfy storage policy when storage policy satisfier feature has been"
            + " disabled. Varve has no satisfier: run hdfs mover.");
  }

  /** The policy id to store in a new file. Most files store none, and inherit their directory's. */
  byte policyOfNewFile(ResolvedInode parent, Set<CreateFlag> flags, @Nullable String name) {
    if (flags.contains(CreateFlag.LAZY_PERSIST)) {
      return HdfsConstants.MEMORY_STORAGE_POLICY_ID;
    }
    if (!Strings.isNullOrEmpty(name)) {
      return policyNamed(name).getId();
    }
    BlockStoragePolicy inherited = policies.getPolicy(parent.storagePolicy());
    return inherited.isCopyOnCreateFile()
        ? inherited.getId()
        : HdfsConstants.BLOCK_STORAGE_POLICY_ID_UNSPECIFIED;
  }

  private void updatePolicy(Call call, byte policy) throws IOException {
    callRunner.writeAtMostOnce(
        call,
        namespace -> {
          if (superuserOnly) {
            namespace.permissions().checkSuperuser(call.command());
          }
          ResolvedInode node =
              namespace
                  .lock()
                  .path(call.path(), ResolveMode.FOLLOW_LINK)
                  .existingInode(NOT_FOUND_PREFIX);
          namespace.permissions().check(node, RequiredAccess.onInode(FsAction.WRITE));
          if (node.isFile()) {
            checkChangeable(node, policies.getPolicy(policy));
          }
          namespace.update(node, inode -> inode.setStoragePolicy(policy));
        });
  }

  private void checkChangeable(ResolvedInode file, BlockStoragePolicy wanted) {
    if (wanted.isCopyOnCreateFile()) {
      throw new HadoopIllegalArgumentException(
          "Policy " + wanted + " cannot be set after file creation.");
    }
    BlockStoragePolicy own = policies.getPolicy((byte) file.inode().getStoragePolicy());
    if (own.isCopyOnCreateFile()) {
      throw new HadoopIllegalArgumentException(
          "Existing policy " + own.getName() + " cannot be changed after file creation.");
    }
  }

  private BlockStoragePolicy policyNamed(String name) {
    BlockStoragePolicy policy = policies.getPolicy(name);
    if (policy == null) {
      throw new HadoopIllegalArgumentException("Cannot find a block policy with the name " + name);
    }
    return policy;
  }

  private void checkEnabled(String verb) throws IOException {
    if (!enabled) {
      throw new IOException(
          "Failed to %s storage policy since %s is set to false."
              .formatted(verb, DFSConfigKeys.DFS_STORAGE_POLICY_ENABLED_KEY));
    }
  }
}
