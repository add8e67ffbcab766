package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.ByteString;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.files.BlockLocator;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.cursors.ListingCursor;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.snapshot.SnapshotManager;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.DirectoryListingStartAfterNotFoundException;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.BatchedDirectoryListing;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.HdfsPartialListing;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.ipc.RetriableException;
import org.jspecify.annotations.Nullable;

/** The calls that list directories, a page at a time. */
public final class ListingCalls {
  /**
   * Limits a page that is read under locks. Each file's block locations cost round trips, during
   * which writers would have to wait.
   */
  private static final int MAX_LOCATED_UNDER_LOCKS = 100;

  private final CallRunner callRunner;
  private final BlockLocator blockLocator;
  private final int pageSize;
  private final int maxBatchedPaths;

  public ListingCalls(Configuration conf, CallRunner callRunner, BlockLocator blockLocator) {
    this.callRunner = callRunner;
    this.blockLocator = blockLocator;
    int configured =
        conf.getInt(DFSConfigKeys.DFS_LIST_LIMIT, DFSConfigKeys.DFS_LIST_LIMIT_DEFAULT);
    this.pageSize =
        configured <= 0
            ? DFSConfigKeys.DFS_LIST_LIMIT_DEFAULT
            : Math.min(configured, StoreLimits.MAX_SCAN_ROWS - 1);
    this.maxBatchedPaths =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_BATCHED_LISTING_LIMIT,
            DFSConfigKeys.DFS_NAMENODE_BATCHED_LISTING_LIMIT_DEFAULT);
  }

  public @Nullable DirectoryListing getListing(String src, byte[] startAfter, boolean needLocation)
      throws IOException {
    return callRunner
        .read(
            Call.of("listStatus", src),
            reader -> {
              InodesInPath resolved = reader.resolve(src, ResolveMode.FOLLOW_LINK);
              String after = nameToStartAfter(reader, new String(startAfter, UTF_8));
              ResolvedInode node = resolved.lastInode();
              if (node != null) {
                return Optional.of(
                    node.isDirectory()
                        ? listChildren(reader, node, after, needLocation)
                        : listSingleInode(reader, node, needLocation));
              }
              if (resolved.isSnapshotDirectory()) {
                return Optional.of(listSnapshots(reader, resolved.lastExisting(), after));
              }
              return ReservedPaths.isReservedDirectory(resolved.path())
                  ? Optional.of(listReserved(resolved.lastExisting()))
                  : Optional.<DirectoryListing>empty();
            })
        .orElse(null);
  }

  public BatchedDirectoryListing getBatchedListing(
      String[] srcs, byte[] startAfter, boolean needLocation) throws IOException {
    checkArgument(
        srcs.length <= maxBatchedPaths,
        "Too many source paths (%s > %s)",
        srcs.length,
        maxBatchedPaths);
    ListingCursor cursor = ListingCursor.parseFrom(startAfter);
    byte[] after = cursor.getAfter().toByteArray();
    int index = cursor.getPathIndex();
    checkArgument(
        index >= 0 && index <= srcs.length, "The listing's cursor belongs to other paths");
    List<HdfsPartialListing> listings = new ArrayList<>();
    for (int listed = 0; index < srcs.length && listed < pageSize; ) {
      DirectoryListing page = null;
      try {
        page = getListing(srcs[index], after, needLocation);
        if (page == null) {
          throw new FileNotFoundException("Path " + srcs[index] + " does not exist");
        }
        listings.add(new HdfsPartialListing(index, List.of(page.getPartialListing())));
        listed += page.getPartialListing().length;
      } catch (StoreException | RetriableException e) {
        throw e;
      } catch (IOException e) {
        listings.add(
            new HdfsPartialListing(
                index, new RemoteException(e.getClass().getName(), e.getMessage())));
      }
      after = page != null && page.hasMore() ? page.getLastName() : new byte[0];
      index += after.length == 0 ? 1 : 0;
    }
    byte[] next =
        ListingCursor.newBuilder()
            .setPathIndex(index)
            .setAfter(ByteString.copyFrom(after))
            .build()
            .toByteArray();
    return new BatchedDirectoryListing(
        listings.toArray(HdfsPartialListing[]::new), index < srcs.length, next);
  }

  private DirectoryListing listChildren(
      NamespaceReader reader, ResolvedInode directory, String after, boolean needLocation)
      throws IOException {
    reader.permissions().check(directory, RequiredAccess.onInode(FsAction.READ_EXECUTE));
    int limit =
        needLocation && reader.takesLocks()
            ? Math.min(pageSize, MAX_LOCATED_UNDER_LOCKS)
            : pageSize;
    List<ResolvedInode> children = reader.consistentChildren(directory, after, limit + 1);
    List<HdfsFileStatus.Builder> statuses =
        FileStatuses.ofChildren(directory, children.subList(0, Math.min(children.size(), limit)));
    if (needLocation && children.stream().anyMatch(ResolvedInode::isFile)) {
      reader.validateSoFar();
    }
    int count = 0;
    for (int replicas = 0; count < statuses.size() && replicas < pageSize; count++) {
      Inode child = children.get(count).inode();
      replicas += needLocation ? child.getExtentCount() * child.getReplication() : 0;
    }
    if (needLocation) {
      blockLocator.prefetch(reader, children.subList(0, count));
    }
    List<HdfsFileStatus> page = new ArrayList<>(count);
    for (int i = 0; i < count; i++) {
      page.add(buildStatus(reader, children.get(i), statuses.get(i), needLocation));
    }

    // Only the first page reports the full count. A later page would have to read the rest.
    int remaining = children.size() - page.size();
    if (remaining > 0 && after.isEmpty()) {
      remaining =
          Math.max(
              remaining, directory.view().directory(directory.id()).getChildCount() - page.size());
    }
    return new DirectoryListing(page.toArray(HdfsFileStatus[]::new), remaining);
  }

  private DirectoryListing listSingleInode(
      NamespaceReader reader, ResolvedInode node, boolean needLocation) throws IOException {
    return new DirectoryListing(
        new HdfsFileStatus[] {buildStatus(reader, node, FileStatuses.of(node), needLocation)}, 0);
  }

  private HdfsFileStatus buildStatus(
      NamespaceReader reader,
      ResolvedInode node,
      HdfsFileStatus.Builder status,
      boolean needLocation)
      throws IOException {
    return (needLocation && node.isFile()
            ? status.locations(blockLocator.locate(reader, node, 0, Long.MAX_VALUE, null))
            : status)
        .build();
  }

  private DirectoryListing listSnapshots(NamespaceReader reader, ResolvedInode root, String after)
      throws IOException {
    reader.permissions().check(root, RequiredAccess.onInode(FsAction.READ));
    SnapshotManager.requireSnapshottable(root);
    reader.expectSameSnapshots(root);
    List<Snapshot> snapshots = reader.catalog().listAfterName(root.id(), after, pageSize + 1);
    HdfsFileStatus[] page = new HdfsFileStatus[Math.min(snapshots.size(), pageSize)];
    for (int i = 0; i < page.length; i++) {
      page[i] = FileStatuses.ofSnapshot(reader, root, snapshots.get(i));
    }
    return new DirectoryListing(page, snapshots.size() - page.length);
  }

  private static DirectoryListing listReserved(ResolvedInode root) {
    return new DirectoryListing(
        Stream.of(ReservedPaths.INODES, ReservedPaths.RAW)
            .map(
                name ->
                    FileStatuses.ofPseudoDirectory()
                        .path(name.getBytes(UTF_8))
                        .perm(new FsPermission((short) 0770))
                        .group(root.inode().getGroup())
                        .build())
            .toArray(HdfsFileStatus[]::new),
        0);
  }

  /** The NFS gateway passes {@code /.reserved/.inodes/ID} in place of the last entry's name. */
  private static String nameToStartAfter(NamespaceReader reader, String after) throws IOException {
    if (!Inodes.fitsInKey(after)) {
      throw new InvalidPathException("No name is as long as the one to start after");
    }
    if (!after.startsWith("/" + ReservedPaths.RESERVED + "/")) {
      return after;
    }
    try {
      return reader.resolve(after, ResolveMode.NO_FOLLOW_LINK).path().name();
    } catch (FileNotFoundException e) {
      throw new DirectoryListingStartAfterNotFoundException("Can't find startAfter " + after);
    }
  }
}
