package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Strings;
import dev.varve.namenode.files.AppendPreparer;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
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
public final class WriteFileCalls {

  private static final int MAX_CLIENT_NAME_LENGTH = 1_024;

  private final CallRunner callRunner;
  private final FileServices fileServices;
  private final StoragePolicyCalls storagePolicyCalls;

  public WriteFileCalls(
      CallRunner callRunner, FileServices fileServices, StoragePolicyCalls storagePolicyCalls) {
    this.callRunner = callRunner;
    this.fileServices = fileServices;
    this.storagePolicyCalls = storagePolicyCalls;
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
    InodeCreator.checkPathLength(src);
    checkClientName(clientName);
    if (!Strings.isNullOrEmpty(ecPolicyName)
        && !ecPolicyName.equals(ErasureCodeConstants.REPLICATION_POLICY_NAME)) {
      throw new UnsupportedActionException("Varve does not support erasure coding");
    }
    return callRunner.writeAtMostOnce(
        Call.of("create", "create file", src),
        ResultCodec.FILE_STATUS,
        namespace -> {
          InodesInPath resolved = namespace.lock().path(src, ResolveMode.CREATE_FOLLOW_LINK);
          checkCreatable(namespace, resolved, flags.get(), createParent);
          fileServices.limits().checkBlockSize(blockSize);
          fileServices.limits().checkReplication(src, replication);
          ResolvedInode old = resolved.lastInode();
          if (old != null) {
            if (!flags.contains(CreateFlag.OVERWRITE)) {
              fileServices.leaseManager().requireClosed(namespace, old, "CREATE_FILE", clientName);
              throw new FileAlreadyExistsException(
                  src + " for client " + namespace.caller().clientMachine() + " already exists");
            }
            fileServices.inodeDeleter().delete(namespace, old);
          }
          ResolvedInode parent =
              resolved.parent() != null
                  ? resolved.existingParent()
                  : InodeCreator.createAncestors(
                      namespace, resolved, Inodes.permission(resolved.lastExisting().inode()));
          ResolvedInode file =
              InodeCreator.createInode(
                  namespace,
                  parent,
                  resolved.path().name(),
                  namespace
                      .newChildOf(parent, InodeType.FILE, masked)
                      .setReplication(replication)
                      .setBlockSize(blockSize)
                      .setAccessTime(namespace.now())
                      .setStoragePolicy(
                          storagePolicyCalls.policyOfNewFile(parent, flags.get(), storagePolicy)));
          fileServices.openFileManager().open(namespace, file, clientName);
          return FileStatuses.of(file).build();
        });
  }

  public LastBlockWithStatus append(
      String src, String clientName, EnumSetWritable<CreateFlag> flags) throws IOException {
    checkClientName(clientName);
    AppendPreparer appendPreparer =
        new AppendPreparer(fileServices.blockManager(), fileServices.partialChunkCopier());
    LastBlockWithStatus appended =
        callRunner.writeAtMostOnce(
            Call.of("append", "append to file", src),
            ResultCodec.LAST_BLOCK_WITH_STATUS,
            namespace -> {
              InodesInPath resolved = namespace.lock().path(src, ResolveMode.FOLLOW_LINK);
              ResolvedInode file = resolved.lastInode();
              if (file == null) {
                throw new FileNotFoundException(
                    "Failed to append to non-existent file "
                        + resolved.path()
                        + " for client "
                        + namespace.caller().clientMachine());
              }
              if (file.isDirectory()) {
                throw new FileAlreadyExistsException(
                    "Cannot append to directory "
                        + resolved.path()
                        + "; already exists as a directory.");
              }
              checkAppendOrTruncate(namespace, resolved, "APPEND_FILE", clientName);
              fileServices.openFileManager().open(namespace, file, clientName);
              Optional<LocatedBlock> last =
                  flags.contains(CreateFlag.NEW_BLOCK)
                      ? Optional.empty()
                      : appendPreparer.reopenLastBlock(namespace, file);
              return new LastBlockWithStatus(last.orElse(null), FileStatuses.of(file).build());
            });
    if (appended.getLastBlock() != null) {
      fileServices.blockManager().grantWriteToken(appended.getLastBlock());
    }
    return appended;
  }

  /** Always returns true, as no block has to be recovered. */
  public boolean truncate(String src, long newLength, String clientName) throws IOException {
    if (newLength < 0) {
      throw new HadoopIllegalArgumentException(
          "Cannot truncate to a negative file size: " + newLength + ".");
    }
    return callRunner.writeAtMostOnce(
        Call.of("truncate", "truncate for", src),
        ResultCodec.BOOLEAN,
        namespace -> {
          ResolvedInode file =
              checkAppendOrTruncate(
                  namespace,
                  namespace.lock().path(src, ResolveMode.FOLLOW_LINK),
                  "TRUNCATE_FILE",
                  clientName);
          long length = file.inode().getLength();
          if (newLength > length) {
            throw new HadoopIllegalArgumentException(
                "Cannot truncate to a larger file size. Current size: %d, truncate size: %d."
                    .formatted(length, newLength));
          }
          if (newLength < length) {
            fileServices.extentUpdater().truncate(namespace, file, newLength);
          }
          return true;
        });
  }

  /** Returns whether the file is closed by now. */
  public boolean recoverLease(String src, String clientName) throws IOException {
    return callRunner.writeAtMostOnce(
        Call.unaudited("recover the lease of", src),
        ResultCodec.BOOLEAN,
        namespace -> {
          ResolvedInode file = namespace.lock().path(src, ResolveMode.FOLLOW_LINK).existingFile();
          if (file.isUnderConstruction()) {
            namespace.permissions().check(file, RequiredAccess.onInode(FsAction.WRITE));
          }
          return fileServices.leaseManager().recover(namespace, file);
        });
  }

  /**
   * Clients poll this during lease recovery. The block's recovery may have ended without the file
   * being closed yet, so this call also continues the lease recovery.
   */
  public boolean isFileClosed(String src) throws IOException {
    ResolvedInode file =
        callRunner.read(
            Call.of("isFileClosed", src),
            reader -> reader.resolve(src, ResolveMode.FOLLOW_LINK).existingFile());
    if (!file.isUnderConstruction()) {
      return true;
    }
    if (!file.liveState().getWriter().getRecovering() || callRunner.isInSafeMode()) {
      return false;
    }
    fileServices.leaseManager().continueRecovery(file.id());
    return callRunner.read(
        Call.unaudited("read", src),
        reader ->
            !reader.resolve(src, ResolveMode.FOLLOW_LINK).existingFile().isUnderConstruction());
  }

  private ResolvedInode checkAppendOrTruncate(
      NamespaceWriter namespace, InodesInPath resolved, String operation, String clientName)
      throws IOException {
    namespace.permissions().check(resolved, RequiredAccess.onInode(FsAction.WRITE));
    ResolvedInode file = resolved.existingFile();
    if (file.storagePolicy() == HdfsConstants.MEMORY_STORAGE_POLICY_ID) {
      throw new UnsupportedOperationException(
          "Cannot append to or truncate lazy persist file " + resolved.path());
    }
    fileServices.leaseManager().requireClosed(namespace, file, operation, clientName);
    return file;
  }

  private static void checkCreatable(
      NamespaceWriter namespace, InodesInPath resolved, Set<CreateFlag> flags, boolean createParent)
      throws IOException {
    namespace.permissions().check(resolved, RequiredAccess.onAncestor(FsAction.WRITE));
    ResolvedInode old = resolved.lastInode();
    if (old == null) {
      if (!createParent) {
        resolved.existingParent();
      }
      if (!flags.contains(CreateFlag.CREATE)) {
        throw new FileNotFoundException("Can't overwrite non-existent " + resolved.path());
      }
    } else if (old.isDirectory()) {
      throw new FileAlreadyExistsException(resolved.path() + " already exists as a directory");
    } else if (flags.contains(CreateFlag.OVERWRITE)) {
      namespace.permissions().check(resolved, RequiredAccess.onInode(FsAction.WRITE));
    }
  }

  private static void checkClientName(String name) {
    checkArgument(
        name.length() <= MAX_CLIENT_NAME_LENGTH,
        "A client's name is limited to %s characters",
        MAX_CLIENT_NAME_LENGTH);
  }
}
