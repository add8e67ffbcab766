package dev.varve.namenode.namespace;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.PathLocks.Route;
import dev.varve.namenode.namespace.rows.Inode;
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
public final class Locker {
  /** A path to lock, and what the operation will do with it. */
  public record Wanted(String src, Intent intent) {}

  private final Tree tree;
  private final Hints hints;
  private final PathLocks locks;

  Locker(Tree tree, Hints hints, long job) {
    this.tree = tree;
    this.hints = hints;
    this.locks = new PathLocks(tree, hints, job);
  }

  /** Locks a path exclusively for the caller, and so waits for every write beneath it. */
  public Lookup path(String src, Intent intent) throws IOException {
    return paths(List.of(new Wanted(src, intent))).get(0);
  }

  /**
   * Locks a path that will be created if it is missing, as for {@code mkdirs}. The lock is shared,
   * so it does not wait for writes beneath a directory that exists.
   */
  public Lookup pathToFill(String src) throws IOException {
    return paths(List.of(new Wanted(src, Intent.NEW_TARGET)), LockMode.SHARED).get(0);
  }

  /** Looks a name up in a directory that is locked exclusively. */
  public Lookup beneath(Lookup directory, String name, Intent intent) throws IOException {
    Node parent = directory.existing();
    Key key = Tables.entry(parent.id(), name);
    Inode child = Inodes.fitsInKey(name) ? tree.live().read(Tables.ENTRIES, key) : null;
    return lookup(
            directory.path().child(name),
            child == null ? parent : tree.liveNode(parent, key, child))
        .traversed(tree.permissions(), intent);
  }

  public List<Lookup> paths(List<Wanted> wanted) throws IOException {
    return paths(wanted, LockMode.EXCLUSIVE);
  }

  private List<Lookup> paths(List<Wanted> wanted, LockMode mode) throws IOException {
    List<ReservedPaths.Plain> plain = new ArrayList<>();
    for (Wanted next : wanted) {
      plain.add(writable(next));
    }
    List<Node> nearest =
        locks.lock(plain.stream().map(next -> Route.to(next.path(), mode)).toList());
    List<Lookup> lookups = new ArrayList<>();
    for (int i = 0; i < wanted.size(); i++) {
      HdfsPath path = plain.get(i).path();
      Lookup lookup =
          plain
              .get(i)
              .confirm(lookup(path, nearest.get(i)))
              .traversed(tree.permissions(), wanted.get(i).intent());
      if (path.liveDepth() == path.depth() - lookup.missingNames().size()
          && !path.isLive()
          && lookup.nearest().live().getSnapshottable()) {
        tree.look(path.toString(), wanted.get(i).intent()); // A bad path is reported first.
        throw new SnapshotAccessControlException(
            "Modification on a read-only snapshot is disallowed");
      }
      lookups.add(lookup);
    }
    return lookups;
  }

  /** Locks an inode by its id, even in a detached tree; null if it no longer exists. */
  public @Nullable Node inode(long id, LockMode mode) throws IOException {
    Node seen = tree.find(id);
    if (seen == null) {
      return null;
    }
    Node locked = locks.lock(List.of(Route.to(seen, mode))).get(0);
    if (locked.id() != id) {
      throw new Restart();
    }
    return locked;
  }

  /**
   * Locks those of the inodes that exist, without waiting for jobs that have frozen them. The
   * caller must change none of them.
   */
  public List<Node> inodesEvenIfFrozen(List<Long> ids, LockMode mode) throws IOException {
    tree.prefetchInodes(ids);
    List<Node> seen = new ArrayList<>();
    for (long id : ids) {
      Optional.ofNullable(tree.find(id)).ifPresent(seen::add);
    }
    List<Node> locked =
        new PathLocks(tree, hints, PathLocks.EVERY_JOB)
            .lock(seen.stream().map(node -> Route.to(node, mode)).toList());
    if (!Lists.transform(locked, Node::id).equals(Lists.transform(seen, Node::id))) {
      throw new Restart();
    }
    return locked;
  }

  /** Makes the shared lock on an inode exclusive, by starting the transaction again if need be. */
  public void upgrade(Node node) throws StoreException {
    Key position = node.top().key();
    for (Node below : Iterables.skip(node.lineage(), 1)) {
      position = position.add(below.name());
    }
    tree.tx()
        .lockOrRestart(
            List.of(new Lock(Tables.ENTRIES.row(node.key()), LockMode.EXCLUSIVE, position)));
  }

  /**
   * Locks an open file for its lease holder, who needs no permission on the directories above it.
   * Returns null if the file has been deleted.
   *
   * @param src the path at which the client last knew the file
   * @param id the file's inode id; 0 for whatever is at that path
   */
  public @Nullable Node file(String src, long id) throws IOException {
    if (id == HdfsConstants.GRANDFATHER_INODE_ID) {
      return path(src, Intent.TARGET).found();
    }
    if (hints.hasMoved(id) || !src.startsWith("/")) {
      Node node = inode(id, LockMode.EXCLUSIVE);
      return node != null && node.isInTree() ? node : null;
    }
    HdfsPath path = HdfsPath.parse(src);
    Node found;
    try {
      found = lookup(path, locks.lock(List.of(Route.to(path, LockMode.EXCLUSIVE))).get(0)).found();
    } catch (FrozenException e) {
      found = null; // The file may have left the frozen tree, so look it up by id.
    }
    if (found == null || found.id() != id) {
      hints.learnMoved(id);
      throw new Restart();
    }
    return found;
  }

  private ReservedPaths.Plain writable(Wanted wanted) throws IOException {
    if (wanted.intent().creates() && !DFSUtil.isValidName(wanted.src())) {
      throw new InvalidPathException("Invalid file name: " + wanted.src());
    }
    HdfsPath path = HdfsPath.parse(wanted.src());
    if (ReservedPaths.isReservedDirectory(path)) {
      throw new InvalidPathException(wanted.src());
    }
    if (ReservedPaths.isRaw(path)) {
      tree.permissions().checkSuperuser("write to " + path);
    }
    return ReservedPaths.plain(path, tree);
  }

  private static Lookup lookup(HdfsPath path, Node nearest) {
    return new Lookup(path, nearest, path.depth() - (nearest.lineage().size() - 1));
  }
}
