package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Strings;
import dev.varve.namenode.files.Append;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.namespace.Inodes;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.rows.InodeType;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.Optional;
import java.util.Set;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.crypto.CryptoProtocolVersion;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LastBlockWithStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.io.erasurecode.ErasureCodeConstants;
import org.jspecify.annotations.Nullable;

/**
 * Create, append, truncate and lease recovery: the calls that need a file to have no other writer.
 */
public final class OpeningCalls {

  private static final int LONGEST_CLIENT_NAME = 1_024;

  private final Operations operations;
  private final FileServices files;
  private final StoragePolicyCalls policies;

  public OpeningCalls(Operations operations, FileServices files, StoragePolicyCalls policies) {
    this.operations = operations;
    this.files = files;
    this.policies = policies;
  }

  public HdfsFileStatus create(
      String src,
      FsPermission masked,
      String clientName,
      EnumSetWritable<CreateFlag> flags,
      boolean createParent,
      short replication,
      long blockSize,
      CryptoProtocolVersion @Nullable [] supportedVersions,
      @Nullable String ecPolicyName,
      @Nullable String storagePolicy)
      throws IOException {
    NewEntries.checkLength(src);
    checkClientName(clientName);
    if (!Strings.isNullOrEmpty(ecPolicyName)
        && !ecPolicyName.equals(ErasureCodeConstants.REPLICATION_POLICY_NAME)) {
      throw new UnsupportedActionException("Varve does not support erasure coding");
    }
    return operations.once(
        Call.of("create", "create file", src),
        Answer.STATUS,
        namespace -> {
          Lookup lookup = namespace.lock().path(src, Intent.NEW_TARGET);
          checkCreatable(namespace, lookup, flags.get(), createParent);
          files.limits().checkBlockSize(blockSize);
          files.limits().checkReplication(src, replication);
          Node old = lookup.found();
          if (old != null) {
            if (!flags.contains(CreateFlag.OVERWRITE)) {
              files.leases().requireClosed(namespace, old, "CREATE_FILE", clientName);
              throw new FileAlreadyExistsException(
                  src + " for client " + namespace.caller().machine() + " already exists");
            }
            files.graveyard().remove(namespace, old);
          }
          Node parent =
              lookup.parent() != null
                  ? lookup.existingParent()
                  : NewEntries.parentOf(
                      namespace, lookup, Inodes.permission(lookup.nearest().inode()));
          Node file =
              NewEntries.add(
                  namespace,
                  parent,
                  lookup.path().name(),
                  namespace
                      .childOf(parent, InodeType.FILE, masked)
                      .setReplication(replication)
                      .setBlockSize(blockSize)
                      .setAccessTime(namespace.now())
                      .setStoragePolicy(policies.ofNewFile(parent, flags.get(), storagePolicy)));
          files.openFiles().open(namespace, file, clientName);
          return Statuses.of(file).build();
        });
  }

  public LastBlockWithStatus append(
      String src, String clientName, EnumSetWritable<CreateFlag> flags) throws IOException {
    checkClientName(clientName);
    Append append = new Append(files.blocks(), files.partialChunks());
    LastBlockWithStatus appended =
        operations.once(
            Call.of("append", "append to file", src),
            Answer.APPENDED,
            namespace -> {
              Lookup lookup = namespace.lock().path(src, Intent.TARGET);
              Node file = lookup.found();
              if (file == null) {
                throw new FileNotFoundException(
                    "Failed to append to non-existent file "
                        + lookup.path()
                        + " for client "
                        + namespace.caller().machine());
              }
              if (file.isDirectory()) {
                throw new FileAlreadyExistsException(
                    "Cannot append to directory "
                        + lookup.path()
                        + "; already exists as a directory.");
              }
              checkChangeable(namespace, lookup, "APPEND_FILE", clientName);
              files.openFiles().open(namespace, file, clientName);
              Optional<LocatedBlock> last =
                  flags.contains(CreateFlag.NEW_BLOCK)
                      ? Optional.empty()
                      : append.reopenLastBlock(namespace, file);
              return new LastBlockWithStatus(last.orElse(null), Statuses.of(file).build());
            });
    if (appended.getLastBlock() != null) {
      files.blocks().grantWriting(appended.getLastBlock());
    }
    return appended;
  }

  /** Always returns true, as no block has to be recovered. */
  public boolean truncate(String src, long newLength, String clientName) throws IOException {
    if (newLength < 0) {
      throw new HadoopIllegalArgumentException(
          "Cannot truncate to a negative file size: " + newLength + ".");
    }
    return operations.once(
        Call.of("truncate", "truncate for", src),
        Answer.YES_OR_NO,
        namespace -> {
          Node file =
              checkChangeable(
                  namespace,
                  namespace.lock().path(src, Intent.TARGET),
                  "TRUNCATE_FILE",
                  clientName);
          long length = file.inode().getLength();
          if (newLength > length) {
            throw new HadoopIllegalArgumentException(
                "Cannot truncate to a larger file size. Current size: %d, truncate size: %d."
                    .formatted(length, newLength));
          }
          if (newLength < length) {
            files.reshaping().truncate(namespace, file, newLength);
          }
          return true;
        });
  }

  /** Returns whether the file is closed by now. */
  public boolean recoverLease(String src, String clientName) throws IOException {
    return operations.once(
        Call.unaudited("recover the lease of", src),
        Answer.YES_OR_NO,
        namespace -> {
          Node file = namespace.lock().path(src, Intent.TARGET).file();
          if (file.isOpen()) {
            namespace.permissions().check(file, RequiredAccess.onInode(FsAction.WRITE));
          }
          return files.leases().recover(namespace, file);
        });
  }

  /**
   * Clients poll this during lease recovery. The block's recovery may have ended without the file
   * being closed yet, so this call also continues the lease recovery.
   */
  public boolean isFileClosed(String src) throws IOException {
    Node file =
        operations.read(Call.of("isFileClosed", src), tree -> tree.look(src, Intent.TARGET).file());
    if (!file.isOpen()) {
      return true;
    }
    if (!file.live().getWriter().getRecovering() || operations.isInSafeMode()) {
      return false;
    }
    files.leases().goOnRecovering(file.id());
    return operations.read(
        Call.unaudited("read", src), tree -> !tree.look(src, Intent.TARGET).file().isOpen());
  }

  private Node checkChangeable(
      Namespace namespace, Lookup lookup, String operation, String clientName) throws IOException {
    namespace.permissions().check(lookup, RequiredAccess.onInode(FsAction.WRITE));
    Node file = lookup.file();
    if (file.storagePolicy() == HdfsConstants.MEMORY_STORAGE_POLICY_ID) {
      throw new UnsupportedOperationException(
          "Cannot append to or truncate lazy persist file " + lookup.path());
    }
    files.leases().requireClosed(namespace, file, operation, clientName);
    return file;
  }

  private static void checkCreatable(
      Namespace namespace, Lookup lookup, Set<CreateFlag> flags, boolean createParent)
      throws IOException {
    namespace.permissions().check(lookup, RequiredAccess.onAncestor(FsAction.WRITE));
    Node old = lookup.found();
    if (old == null) {
      if (!createParent) {
        lookup.existingParent();
      }
      if (!flags.contains(CreateFlag.CREATE)) {
        throw new FileNotFoundException("Can't overwrite non-existent " + lookup.path());
      }
    } else if (old.isDirectory()) {
      throw new FileAlreadyExistsException(lookup.path() + " already exists as a directory");
    } else if (flags.contains(CreateFlag.OVERWRITE)) {
      namespace.permissions().check(lookup, RequiredAccess.onInode(FsAction.WRITE));
    }
  }

  private static void checkClientName(String name) {
    checkArgument(
        name.length() <= LONGEST_CLIENT_NAME,
        "A client's name is limited to %s characters",
        LONGEST_CLIENT_NAME);
  }
}
