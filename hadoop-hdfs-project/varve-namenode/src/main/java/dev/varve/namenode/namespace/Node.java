package dev.varve.namenode.namespace;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Snapshot;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * An inode as one transaction has resolved it, linked to its parent. Changes through the {@link
 * Namespace} keep it current.
 */
public final class Node {
  private final View view;
  private final String pathSuffix;
  private @Nullable Node parent;
  private Key key;
  private Inode inode;
  private @Nullable Cover cover;
  private long takenAt;

  Node(@Nullable Node parent, Key key, Inode inode, View view) {
    this(parent, key, inode, view, "");
  }

  private Node(@Nullable Node parent, Key key, Inode inode, View view, String pathSuffix) {
    this.parent = parent;
    this.key = key;
    this.inode = inode;
    this.view = view;
    this.pathSuffix = pathSuffix;
  }

  public Inode inode() {
    return inode;
  }

  public LiveState live() {
    return inode.getLive();
  }

  public long id() {
    return inode.getId();
  }

  /** The key of the inode's directory entry: its parent's id and its name. */
  public Key key() {
    return key;
  }

  public String name() {
    return Tables.nameOf(key);
  }

  /** Null for {@code /}, and for the top of a detached tree. */
  public @Nullable Node parent() {
    return parent;
  }

  /**
   * If the inode's path ends in {@code .snapshot/NAME}, when that snapshot was taken; otherwise 0.
   */
  public long takenAt() {
    return takenAt;
  }

  /** Where the inode's children and other rows are read: in a snapshot, or live. */
  public View view() {
    return view;
  }

  public boolean isDirectory() {
    return inode.getType() == InodeType.DIRECTORY;
  }

  public boolean isFile() {
    return inode.getType() == InodeType.FILE;
  }

  public boolean isSymlink() {
    return inode.getType() == InodeType.SYMLINK;
  }

  /** Does not count the children that this transaction has added or removed. */
  public boolean hasChildren() throws StoreException {
    return isDirectory() && view.directory(id()).getChildCount() > 0;
  }

  public boolean isOpen() {
    return live().hasWriter();
  }

  /** The inode's ancestors from the top down, and then the inode itself. */
  public List<Node> lineage() {
    List<Node> upwards = new ArrayList<>();
    for (Node next = this; next != null; next = next.parent) {
      upwards.add(next);
    }
    return Lists.reverse(upwards);
  }

  public Node top() {
    return lineage().get(0);
  }

  /** Whether a path from {@code /} leads to the inode, which is not so in a detached tree. */
  public boolean isInTree() {
    return top().id() == Tables.ROOT_ID;
  }

  /** Whether this is the given inode or lies beneath it. */
  public boolean isWithin(long ancestor) {
    Node next = this;
    while (next != null && next.id() != ancestor) {
      next = next.parent;
    }
    return next != null;
  }

  public String path() {
    StringBuilder path = new StringBuilder();
    for (Node node : lineage()) {
      path.append(node.parent == null ? "" : "/" + node.name()).append(node.pathSuffix);
    }
    return path.isEmpty() ? "/" : path.toString();
  }

  /** The storage policy that the inode has or inherits; 0 if there is none. */
  public byte storagePolicy() {
    Node holder = this;
    while (holder.inode.getStoragePolicy() == 0 && holder.parent != null) {
      holder = holder.parent;
    }
    return (byte) holder.inode.getStoragePolicy();
  }

  /** The snapshots that contain the inode. Valid only for a live inode. */
  public Cover cover() {
    if (cover != null) {
      return cover;
    }
    Cover found = Cover.NONE;
    for (Node node : lineage()) {
      found = node.cover != null ? node.cover : found.ofChild(node.inode);
      node.cover = found;
    }
    return found;
  }

  /** This inode as one of its own snapshots has it. */
  Node at(Snapshot snapshot, View snapshotView, String suffix) {
    Node then = new Node(parent, key, snapshot.getRoot(), snapshotView, suffix);
    then.takenAt = suffix.isEmpty() ? 0 : snapshot.getCreatedAt();
    return then;
  }

  void changedTo(Inode changed) {
    inode = changed;
  }

  void movedTo(@Nullable Node newParent, Key newKey) {
    parent = newParent;
    key = newKey;
  }
}
