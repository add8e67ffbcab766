package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Walks a live subtree without locks while others change it, as for {@code du}. It reads a batch of
 * inodes, and then drops the directories that have been deleted or moved out meanwhile, so that the
 * visitor sees all of such a directory or nothing. An inode that comes up twice because of a rename
 * is visited once.
 */
final class LiveWalk {
  private static final int BATCH_SIZE = 5_000;
  private static final int BATCH_BYTES = 4 << 20;
  private static final int MAX_FILES_REMEMBERED = 100_000;
  private static final int MAX_REMEMBERED = 2 * MAX_FILES_REMEMBERED;

  private final NamespaceReader reader;
  private final ReadSet reads;
  private final ResolvedInode top;
  private final TreeWalk.Visitor visitor;
  private final TreeWalk walk;
  private final Set<Long> visited = new HashSet<>();

  LiveWalk(NamespaceReader reader, ReadSet reads, ResolvedInode top, TreeWalk.Visitor visitor) {
    this.reader = reader;
    this.reads = reads;
    this.top = top;
    this.visitor = visitor;
    this.walk = TreeWalk.resumeAfter(reader, top, top);
  }

  void run() throws IOException {
    for (boolean more = visitor.visit(top); more; ) {
      more = visitBatch();
    }
    // The last attempt accepts that the subtree has moved, but not that it has been deleted, as a
    // purge may have emptied it in part.
    if (reads.isLastResort() && !hasPath(reader.uncached().findById(top.id()))) {
      throw new RestartTransactionException();
    }
  }

  /** Returns whether more may follow. */
  private boolean visitBatch() throws IOException {
    List<ResolvedInode> begun = walk.openDirectories().stream().skip(1).toList();
    List<ResolvedInode> batch = new ArrayList<>();
    int bytes = 0;
    boolean isFull = false;
    for (ResolvedInode node = walk.next(); node != null; node = isFull ? null : walk.next()) {
      batch.add(node);
      bytes += node.inode().getSerializedSize();
      isFull = batch.size() == BATCH_SIZE || bytes >= BATCH_BYTES;
    }
    Set<ResolvedInode> skipped =
        reader.tx().readsWereAtomic() ? new HashSet<>() : deletedOrMovedOut(begun, batch);
    for (ResolvedInode node : batch) {
      if (isSkipped(node, skipped) || !isNew(node) || !visitor.visit(node)) {
        skipped.add(node);
      }
    }
    walk.leave(directory -> isSkipped(directory, skipped));
    return isFull;
  }

  /**
   * Returns the directories that have been deleted or moved out, whose remaining contents must not
   * be visited.
   *
   * @param begun the directories of which the visitor has already seen a part
   */
  private Set<ResolvedInode> deletedOrMovedOut(List<ResolvedInode> begun, List<ResolvedInode> batch)
      throws StoreException {
    List<ResolvedInode> directories =
        Stream.concat(begun.stream(), batch.stream())
            .filter(node -> node.isDirectory() && parentOf(node).view().equals(reader.live()))
            .toList();
    List<@Nullable Inode> entries =
        reader
            .uncached()
            .live()
            .readAll(
                NamespaceTables.ENTRIES, directories.stream().map(ResolvedInode::key).toList());
    Set<ResolvedInode> gone = new HashSet<>();
    for (int i = 0; i < directories.size(); i++) {
      ResolvedInode directory = directories.get(i);
      if (isSkipped(directory, gone)) {
        gone.add(directory);
      } else if (ReadSet.isRolledBack(directory.inode(), entries.get(i))) {
        restartIfAllowed();
      } else if (!ReadSet.isUnmoved(directory.inode(), entries.get(i))
          && isDeletedOrMovedOut(directory, begun.contains(directory))) {
        gone.add(directory);
      }
    }
    return gone;
  }

  /**
   * A directory that was only moved still has all its contents, so a walk that has begun it can
   * finish it.
   */
  private boolean isDeletedOrMovedOut(ResolvedInode directory, boolean isBegun)
      throws StoreException {
    ResolvedInode now;
    try {
      now = reader.uncached().findById(directory.id());
    } catch (RestartTransactionException stillMoving) {
      return !isBegun;
    }
    if (now != null && now.hasPath()) {
      return !isBegun && !now.isWithin(top.id());
    }
    if (isBegun) {
      restartIfAllowed();
    }
    return true;
  }

  private void restartIfAllowed() {
    if (!reads.isLastResort()) {
      throw new RestartTransactionException();
    }
  }

  private boolean isNew(ResolvedInode node) {
    boolean hasRoom = visited.size() < (node.isDirectory() ? MAX_REMEMBERED : MAX_FILES_REMEMBERED);
    // A root under rollback is read from its snapshot, which may hold an inode that is also live
    // elsewhere.
    return !parentOf(node).view().equals(reader.live())
        || (hasRoom ? visited.add(node.id()) : !visited.contains(node.id()));
  }

  private static boolean isSkipped(ResolvedInode node, Set<ResolvedInode> skipped) {
    return skipped.contains(node) || skipped.contains(node.parent());
  }

  private static boolean hasPath(@Nullable ResolvedInode node) {
    return node != null && node.hasPath();
  }

  private static ResolvedInode parentOf(ResolvedInode node) {
    return requireNonNull(node.parent());
  }
}
