package dev.varve.namenode.diff;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/** An inode and its place in one state of the tree. */
final class Spot {
  private final @Nullable Spot parent;
  private final String name;
  private final Inode inode;

  Spot(@Nullable Spot parent, String name, Inode inode) {
    this.parent = parent;
    this.name = name;
    this.inode = inode;
  }

  /** Null at the top. */
  @Nullable Spot parent() {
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

  /** The key of its entry; null at the top. */
  @Nullable Key entry() {
    return parent == null ? null : Tables.entry(parent.id(), name);
  }

  /** From the top down to itself. */
  List<Spot> lineage() {
    List<Spot> upwards = new ArrayList<>();
    for (Spot next = this; next != null; next = next.parent) {
      upwards.add(next);
    }
    return Lists.reverse(upwards);
  }

  /** The names that lead to it from the top. */
  List<String> path() {
    return lineage().stream().skip(1).map(spot -> spot.name).toList();
  }
}
