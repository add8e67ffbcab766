package dev.varve.namenode.namespace;

import com.google.common.collect.Lists;
import dev.varve.dal.StoreException;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Collections;
import java.util.Deque;
import java.util.Iterator;
import java.util.List;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/** Visits a subtree, parents first and in name order, holding one page of each open directory. */
public final class TreeWalk {
  /** Receives the inodes. */
  public interface Visitor {
    /** Returns whether to go beneath the inode. */
    boolean visit(Node node) throws IOException;
  }

  private static final int PAGE = 500;

  private static final class Level {
    final Node directory;
    Iterator<Node> page = Collections.emptyIterator();
    String last = "";
    boolean more = true;

    Level(Node directory) {
      this.directory = directory;
    }
  }

  private final Tree tree;
  private final Deque<Level> open = new ArrayDeque<>();

  private TreeWalk(Tree tree) {
    this.tree = tree;
  }

  /**
   * Visits the top and all beneath it. Changes to attributes or names do not restart the walk; see
   * {@link LiveWalk}.
   */
  public static void walk(Tree tree, Node top, Visitor visitor) throws IOException {
    ReadSet reads = tree.reads();
    if (reads != null && top.isDirectory()) {
      reads.beginWalk();
      if (top.view().equals(tree.live())) {
        new LiveWalk(tree, reads, top, visitor).run();
        return;
      }
    }
    TreeWalk walk = new TreeWalk(tree);
    for (Node node = top; node != null; node = walk.advance()) {
      if (visitor.visit(node)) {
        walk.enter(node);
      }
    }
  }

  /** Resumes a walk after {@code reached}, which is the top or an inode beneath it. */
  public static TreeWalk after(Tree tree, Node top, Node reached) {
    TreeWalk walk = new TreeWalk(tree);
    List<Node> lineage = reached.lineage();
    for (int i = top.lineage().size(); i < lineage.size(); i++) {
      walk.enter(lineage.get(i - 1));
      walk.open.element().last = lineage.get(i).name();
    }
    walk.enter(reached);
    return walk;
  }

  /** The next inode; null at the end. */
  public @Nullable Node next() throws StoreException {
    Node node = advance();
    if (node != null) {
      enter(node);
    }
    return node;
  }

  /** The directories that the walk is in, from the top down. */
  List<Node> openDirectories() {
    return Lists.reverse(open.stream().map(level -> level.directory).toList());
  }

  /** Skips what remains of some of the open directories. */
  void leave(Predicate<Node> unwanted) {
    open.removeIf(level -> unwanted.test(level.directory));
  }

  private void enter(Node node) {
    if (node.isDirectory()) {
      open.push(new Level(node));
    }
  }

  private @Nullable Node advance() throws StoreException {
    while (!open.isEmpty()) {
      Level level = open.element();
      if (level.page.hasNext()) {
        return level.page.next();
      }
      if (level.more) {
        List<Node> page = tree.children(level.directory, level.last, PAGE);
        level.page = page.iterator();
        level.more = page.size() == PAGE;
        level.last = level.more ? page.get(page.size() - 1).name() : "";
      } else {
        open.pop();
      }
    }
    return null;
  }
}
