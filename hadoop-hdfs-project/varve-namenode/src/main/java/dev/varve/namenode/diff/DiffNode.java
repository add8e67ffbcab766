package dev.varve.namenode.diff;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** An inode with its name and its ancestors, in one of the two states that a diff compares. */
final class DiffNode {
  private final @Nullable DiffNode parent;
  private final String name;
  private final Inode inode;

  DiffNode(@Nullable DiffNode parent, String name, Inode inode) {
    this.parent = parent;
    this.name = name;
    this.inode = inode;
  }

  /** Null for the top of the compared subtree. */
  @Nullable DiffNode parent() {
    return parent;
  }

  Inode inode() {
    return inode;
  }

  long id() {
    return inode.getId();
  }

  boolean isDirectory() {
    return inode.getType() == InodeType.DIRECTORY;
  }

  /** The key of its directory entry; null for the top of the compared subtree. */
  @Nullable Key entryKey() {
    return parent == null ? null : NamespaceTables.entryKey(parent.id(), name);
  }

  /** Its ancestors from the top of the compared subtree down, and then the inode itself. */
  List<DiffNode> ancestorsAndSelf() {
    List<DiffNode> upwards = new ArrayList<>();
    for (DiffNode next = this; next != null; next = next.parent) {
      upwards.add(next);
    }
    return Lists.reverse(upwards);
  }

  /** The path components that lead to the inode from the top of the compared subtree. */
  List<String> path() {
    return ancestorsAndSelf().stream().skip(1).map(node -> node.name).toList();
  }
}
