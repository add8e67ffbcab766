package dev.varve.namenode.namespace;

import dev.varve.dal.StoreException;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Collections;
import java.util.Deque;
import java.util.Iterator;
import java.util.List;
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

  private TreeWalk() {}

  public static void walk(Tree tree, Node top, Visitor visitor) throws IOException {
    Deque<Level> open = new ArrayDeque<>();
    for (Node node = top; node != null; node = next(tree, open)) {
      if (visitor.visit(node) && node.isDirectory()) {
        open.push(new Level(node));
      }
    }
  }

  private static @Nullable Node next(Tree tree, Deque<Level> open) throws StoreException {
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
