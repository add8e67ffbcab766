package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.Iterator;
import java.util.List;
import java.util.function.Predicate;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus.Flags;
import org.jspecify.annotations.Nullable;

/** Builds the {@link HdfsFileStatus} of inodes. */
final class FileStatuses {
  private FileStatuses() {}

  /** A status with an empty name, as {@code getFileInfo} returns it. */
  static HdfsFileStatus.Builder of(ResolvedInode node) throws StoreException {
    return of(node, node.isDirectory() ? node.view().directory(node.id()) : null);
  }

  /** The statuses of one directory's children, with their names. */
  static List<HdfsFileStatus.Builder> ofChildren(ResolvedInode parent, List<ResolvedInode> children)
      throws StoreException {
    Predicate<ResolvedInode> inBatch =
        child -> child.isDirectory() && child.view().equals(parent.view());
    List<Key> keys = children.stream().filter(inBatch).map(child -> Key.of(child.id())).toList();
    Iterator<@Nullable Directory> rows =
        parent.view().readAll(NamespaceTables.DIRECTORIES, keys).iterator();
    List<HdfsFileStatus.Builder> statuses = new ArrayList<>(children.size());
    for (ResolvedInode child : children) {
      statuses.add(
          (inBatch.test(child) ? of(child, rows.next()) : of(child))
              .path(child.name().getBytes(UTF_8))
              // Only in a listing does Apache HDFS give a link its directory's policy.
              .storagePolicy(child.storagePolicy()));
    }
    return statuses;
  }

  /** An entry of {@code .snapshot}, with the snapshot's name and the time at which it was taken. */
  static HdfsFileStatus ofSnapshot(NamespaceReader reader, ResolvedInode root, Snapshot snapshot)
      throws StoreException {
    return of(reader.inSnapshot(root, snapshot))
        .path(snapshot.getName().getBytes(UTF_8))
        .mtime(snapshot.getCreatedAt())
        .build();
  }

  /** The status of a directory that has no inode, such as {@code .snapshot}. */
  static HdfsFileStatus.Builder ofPseudoDirectory() {
    return new HdfsFileStatus.Builder().isdir(true);
  }

  /**
   * A snapshot's top directory shows when the snapshot was taken, because DistCp compares those
   * times to tell which of two snapshots is newer.
   */
  private static long modificationTime(ResolvedInode node, @Nullable Directory directory) {
    if (directory == null) {
      return node.inode().getModificationTime();
    }
    return node.snapshotTime() != 0 ? node.snapshotTime() : directory.getModificationTime();
  }

  private static HdfsFileStatus.Builder of(ResolvedInode node, @Nullable Directory directory) {
    Inode inode = node.inode();
    EnumSet<Flags> flags = EnumSet.noneOf(Flags.class);
    if (inode.getAclCount() > 0) {
      flags.add(Flags.HAS_ACL);
    }
    if (node.liveState().getSnapshottable()) {
      flags.add(Flags.SNAPSHOT_ENABLED);
    }
    return new HdfsFileStatus.Builder()
        .fileId(inode.getId())
        .isdir(node.isDirectory())
        .length(inode.getLength())
        .replication(inode.getReplication())
        .blocksize(inode.getBlockSize())
        .mtime(modificationTime(node, directory))
        .atime(inode.getAccessTime())
        .children(directory == null ? 0 : directory.getChildCount())
        .perm(Inodes.permission(inode))
        .owner(inode.getOwner())
        .group(inode.getGroup())
        .symlink(node.isSymlink() ? inode.getSymlinkTarget().getBytes(UTF_8) : null)
        .storagePolicy(node.isSymlink() ? 0 : node.storagePolicy())
        .flags(flags);
  }
}
