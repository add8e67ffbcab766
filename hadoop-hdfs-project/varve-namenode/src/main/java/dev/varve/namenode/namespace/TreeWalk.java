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
    boolean visit(ResolvedInode node) throws IOException;
  }

  private static final int PAGE_SIZE = 500;

  private static final class Level {
    final ResolvedInode directory;
    Iterator<ResolvedInode> page = Collections.emptyIterator();
    String last = "";
    boolean more = true;

    Level(ResolvedInode directory) {
      this.directory = directory;
    }
  }

  private final NamespaceReader reader;
  private final Deque<Level> open = new ArrayDeque<>();

  private TreeWalk(NamespaceReader reader) {
    this.reader = reader;
  }

  /**
   * Visits the top and all beneath it. Changes to attributes or names do not restart the walk; see
   * {@link LiveWalk}.
   */
  public static void walk(NamespaceReader reader, ResolvedInode top, Visitor visitor)
      throws IOException {
    ReadSet reads = reader.reads();
    if (reads != null && top.isDirectory()) {
      reads.beginWalk();
      if (top.view().equals(reader.live())) {
        new LiveWalk(reader, reads, top, visitor).run();
        return;
      }
    }
    TreeWalk walk = new TreeWalk(reader);
    for (ResolvedInode node = top; node != null; node = walk.advance()) {
      if (visitor.visit(node)) {
        walk.enter(node);
      }
    }
  }

  /** Resumes a walk after {@code reached}, which is the top or an inode beneath it. */
  public static TreeWalk resumeAfter(
      NamespaceReader reader, ResolvedInode top, ResolvedInode reached) {
    TreeWalk walk = new TreeWalk(reader);
    List<ResolvedInode> pathInodes = reached.pathInodes();
    for (int i = top.pathInodes().size(); i < pathInodes.size(); i++) {
      walk.enter(pathInodes.get(i - 1));
      walk.open.element().last = pathInodes.get(i).name();
    }
    walk.enter(reached);
    return walk;
  }

  /** The next inode; null at the end. */
  public @Nullable ResolvedInode next() throws StoreException {
    ResolvedInode node = advance();
    if (node != null) {
      enter(node);
    }
    return node;
  }

  /** The directories that the walk is in, from the top down. */
  List<ResolvedInode> openDirectories() {
    return Lists.reverse(open.stream().map(level -> level.directory).toList());
  }

  /** Skips what remains of some of the open directories. */
  void leave(Predicate<ResolvedInode> unwanted) {
    open.removeIf(level -> unwanted.test(level.directory));
  }

  private void enter(ResolvedInode node) {
    if (node.isDirectory()) {
      open.push(new Level(node));
    }
  }

  private @Nullable ResolvedInode advance() throws StoreException {
    while (!open.isEmpty()) {
      Level level = open.element();
      if (level.page.hasNext()) {
        return level.page.next();
      }
      if (level.more) {
        List<ResolvedInode> page = reader.children(level.directory, level.last, PAGE_SIZE);
        level.page = page.iterator();
        level.more = page.size() == PAGE_SIZE;
        level.last = level.more ? page.get(page.size() - 1).name() : "";
      } else {
        open.pop();
      }
    }
    return null;
  }
}
