package dev.varve.namenode.namespace;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.EntryLocker.LockPath;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.SnapshotAccessControlException;
import org.jspecify.annotations.Nullable;

/**
 * Resolves and locks the paths that a transaction will change. An operation asks for all its paths
 * in one call, so that their locks are taken in order.
 */
public final class PathLocker {
  /** A path to lock, and what the operation will do with it. */
  public record PathRequest(String src, ResolveMode resolveMode) {}

  private final NamespaceReader reader;
  private final InodeHintCache hints;
  private final EntryLocker entryLocker;

  PathLocker(NamespaceReader reader, InodeHintCache hints, long job) {
    this.reader = reader;
    this.hints = hints;
    this.entryLocker = new EntryLocker(reader, hints, job);
  }

  /** Locks a path exclusively for the caller, and so waits for every write beneath it. */
  public InodesInPath path(String src, ResolveMode resolveMode) throws IOException {
    return paths(List.of(new PathRequest(src, resolveMode))).get(0);
  }

  /**
   * Locks a path that will be created if it is missing, as for {@code mkdirs}. The lock is shared,
   * so it does not wait for writes beneath a directory that exists.
   */
  public InodesInPath pathToCreateIfMissing(String src) throws IOException {
    return paths(List.of(new PathRequest(src, ResolveMode.CREATE_FOLLOW_LINK)), LockMode.SHARED)
        .get(0);
  }

  /** Looks a name up in a directory that is locked exclusively. */
  public InodesInPath resolveChild(InodesInPath directory, String name, ResolveMode resolveMode)
      throws IOException {
    ResolvedInode parent = directory.existingInode();
    Key key = NamespaceTables.entryKey(parent.id(), name);
    Inode child = Inodes.fitsInKey(name) ? reader.live().read(NamespaceTables.ENTRIES, key) : null;
    return inodesInPath(
            directory.path().child(name),
            child == null ? parent : reader.liveInode(parent, key, child))
        .checkTraverse(reader.permissions(), resolveMode);
  }

  public List<InodesInPath> paths(List<PathRequest> requested) throws IOException {
    return paths(requested, LockMode.EXCLUSIVE);
  }

  private List<InodesInPath> paths(List<PathRequest> requested, LockMode mode) throws IOException {
    List<ReservedPaths.PlainPath> plain = new ArrayList<>();
    for (PathRequest next : requested) {
      plain.add(checkWritablePath(next));
    }
    List<ResolvedInode> lastExisting =
        entryLocker.lock(plain.stream().map(next -> LockPath.to(next.path(), mode)).toList());
    List<InodesInPath> results = new ArrayList<>();
    for (int i = 0; i < requested.size(); i++) {
      HdfsPath path = plain.get(i).path();
      InodesInPath resolved =
          plain
              .get(i)
              .confirm(inodesInPath(path, lastExisting.get(i)))
              .checkTraverse(reader.permissions(), requested.get(i).resolveMode());
      if (path.liveDepth() == path.depth() - resolved.missingNames().size()
          && !path.isLive()
          && resolved.lastExisting().liveState().getSnapshottable()) {
        reader.resolve(
            path.toString(), requested.get(i).resolveMode()); // A bad path is reported first.
        throw new SnapshotAccessControlException(
            "Modification on a read-only snapshot is disallowed");
      }
      results.add(resolved);
    }
    return results;
  }

  /** Locks an inode by its id, even in a detached tree; null if it no longer exists. */
  public @Nullable ResolvedInode inode(long id, LockMode mode) throws IOException {
    ResolvedInode seen = reader.findById(id);
    if (seen == null) {
      return null;
    }
    ResolvedInode locked = entryLocker.lock(List.of(LockPath.to(seen, mode))).get(0);
    if (locked.id() != id) {
      throw new RestartTransactionException();
    }
    return locked;
  }

  /**
   * Locks those of the inodes that exist, without waiting for jobs that have frozen them. The
   * caller must change none of them.
   */
  public List<ResolvedInode> inodesEvenIfFrozen(List<Long> ids, LockMode mode) throws IOException {
    reader.prefetchInodes(ids);
    List<ResolvedInode> seen = new ArrayList<>();
    for (long id : ids) {
      Optional.ofNullable(reader.findById(id)).ifPresent(seen::add);
    }
    List<ResolvedInode> locked =
        new EntryLocker(reader, hints, EntryLocker.IGNORE_FREEZES)
            .lock(seen.stream().map(node -> LockPath.to(node, mode)).toList());
    if (!Lists.transform(locked, ResolvedInode::id)
        .equals(Lists.transform(seen, ResolvedInode::id))) {
      throw new RestartTransactionException();
    }
    return locked;
  }

  /** Makes the shared lock on an inode exclusive, by starting the transaction again if need be. */
  public void upgrade(ResolvedInode node) throws StoreException {
    Key position = node.topmost().key();
    for (ResolvedInode below : Iterables.skip(node.pathInodes(), 1)) {
      position = position.add(below.name());
    }
    reader
        .tx()
        .lockOrRestart(
            List.of(
                new LockRequest(
                    NamespaceTables.ENTRIES.rowId(node.key()), LockMode.EXCLUSIVE, position)));
  }

  /**
   * Locks an open file for its lease holder, who needs no permission on the directories above it.
   * Returns null if the file has been deleted.
   *
   * @param src the path at which the client last knew the file
   * @param id the file's inode id; 0 for whatever is at that path
   */
  public @Nullable ResolvedInode openFile(String src, long id) throws IOException {
    if (id == HdfsConstants.GRANDFATHER_INODE_ID) {
      return path(src, ResolveMode.FOLLOW_LINK).lastInode();
    }
    if (hints.hasMoved(id) || !src.startsWith("/")) {
      ResolvedInode node = inode(id, LockMode.EXCLUSIVE);
      return node != null && node.hasPath() ? node : null;
    }
    HdfsPath path = HdfsPath.parse(src);
    ResolvedInode found;
    try {
      found =
          inodesInPath(
                  path, entryLocker.lock(List.of(LockPath.to(path, LockMode.EXCLUSIVE))).get(0))
              .lastInode();
    } catch (FrozenException e) {
      found = null; // The file may have left the frozen tree, so look it up by id.
    }
    if (found == null || found.id() != id) {
      hints.markMoved(id);
      throw new RestartTransactionException();
    }
    return found;
  }

  private ReservedPaths.PlainPath checkWritablePath(PathRequest requested) throws IOException {
    if (requested.resolveMode().creates() && !DFSUtil.isValidName(requested.src())) {
      throw new InvalidPathException("Invalid file name: " + requested.src());
    }
    HdfsPath path = HdfsPath.parse(requested.src());
    if (ReservedPaths.isReservedDirectory(path)) {
      throw new InvalidPathException(requested.src());
    }
    if (ReservedPaths.isRaw(path)) {
      reader.permissions().checkSuperuser("write to " + path);
    }
    return ReservedPaths.toPlainPath(path, reader);
  }

  private static InodesInPath inodesInPath(HdfsPath path, ResolvedInode lastExisting) {
    return new InodesInPath(
        path, lastExisting, path.depth() - (lastExisting.pathInodes().size() - 1));
  }
}
