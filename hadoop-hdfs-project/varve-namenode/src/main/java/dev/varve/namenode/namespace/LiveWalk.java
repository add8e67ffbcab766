package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.rows.Inode;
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
  private static final int BATCH = 5_000;
  private static final int BATCH_BYTES = 4 << 20;
  private static final int MOST_FILES_REMEMBERED = 100_000;
  private static final int MOST_REMEMBERED = 2 * MOST_FILES_REMEMBERED;

  private final Tree tree;
  private final ReadSet reads;
  private final Node top;
  private final TreeWalk.Visitor visitor;
  private final TreeWalk walk;
  private final Set<Long> visited = new HashSet<>();

  LiveWalk(Tree tree, ReadSet reads, Node top, TreeWalk.Visitor visitor) {
    this.tree = tree;
    this.reads = reads;
    this.top = top;
    this.visitor = visitor;
    this.walk = TreeWalk.after(tree, top, top);
  }

  void run() throws IOException {
    for (boolean more = visitor.visit(top); more; ) {
      more = visitBatch();
    }
    // The last attempt accepts that the subtree has moved, but not that it has been deleted, as a
    // purge may have emptied it in part.
    if (reads.isLastResort() && !isInTree(tree.afresh().find(top.id()))) {
      throw new Restart();
    }
  }

  /** Returns whether more may follow. */
  private boolean visitBatch() throws IOException {
    List<Node> begun = walk.openDirectories().stream().skip(1).toList();
    List<Node> batch = new ArrayList<>();
    int bytes = 0;
    boolean isFull = false;
    for (Node node = walk.next(); node != null; node = isFull ? null : walk.next()) {
      batch.add(node);
      bytes += node.inode().getSerializedSize();
      isFull = batch.size() == BATCH || bytes >= BATCH_BYTES;
    }
    Set<Node> skipped = tree.tx().sawOneState() ? new HashSet<>() : departed(begun, batch);
    for (Node node : batch) {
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
  private Set<Node> departed(List<Node> begun, List<Node> batch) throws StoreException {
    List<Node> directories =
        Stream.concat(begun.stream(), batch.stream())
            .filter(node -> node.isDirectory() && parentOf(node).view().equals(tree.live()))
            .toList();
    List<@Nullable Inode> entries =
        tree.afresh().live().readAll(Tables.ENTRIES, directories.stream().map(Node::key).toList());
    Set<Node> departed = new HashSet<>();
    for (int i = 0; i < directories.size(); i++) {
      Node directory = directories.get(i);
      if (isSkipped(directory, departed)) {
        departed.add(directory);
      } else if (ReadSet.isRolledBack(directory.inode(), entries.get(i))) {
        restartIfAllowed();
      } else if (!ReadSet.isUnmoved(directory.inode(), entries.get(i))
          && hasDeparted(directory, begun.contains(directory))) {
        departed.add(directory);
      }
    }
    return departed;
  }

  /**
   * A directory that was only moved still has all its contents, so a walk that has begun it can
   * finish it.
   */
  private boolean hasDeparted(Node directory, boolean isBegun) throws StoreException {
    Node now;
    try {
      now = tree.afresh().find(directory.id());
    } catch (Restart stillMoving) {
      return !isBegun;
    }
    if (now != null && now.isInTree()) {
      return !isBegun && !now.isWithin(top.id());
    }
    if (isBegun) {
      restartIfAllowed();
    }
    return true;
  }

  private void restartIfAllowed() {
    if (!reads.isLastResort()) {
      throw new Restart();
    }
  }

  private boolean isNew(Node node) {
    boolean hasRoom =
        visited.size() < (node.isDirectory() ? MOST_REMEMBERED : MOST_FILES_REMEMBERED);
    // A root under rollback is read from its snapshot, which may hold an inode that is also live
    // elsewhere.
    return !parentOf(node).view().equals(tree.live())
        || (hasRoom ? visited.add(node.id()) : !visited.contains(node.id()));
  }

  private static boolean isSkipped(Node node, Set<Node> skipped) {
    return skipped.contains(node) || skipped.contains(node.parent());
  }

  private static boolean isInTree(@Nullable Node node) {
    return node != null && node.isInTree();
  }

  private static Node parentOf(Node node) {
    return requireNonNull(node.parent());
  }
}
