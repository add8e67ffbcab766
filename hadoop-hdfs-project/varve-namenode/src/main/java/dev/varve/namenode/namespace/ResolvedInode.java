package dev.varve.namenode.namespace;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.undolog.ContainingSnapshots;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * An inode as one transaction has resolved it, linked to its parent. Changes through the {@link
 * NamespaceWriter} keep it current.
 */
public final class ResolvedInode {
  private final RowView view;
  private final String pathSuffix;
  private @Nullable ResolvedInode parent;
  private Key key;
  private Inode inode;
  private @Nullable ContainingSnapshots containingSnapshots;
  private long snapshotTime;

  ResolvedInode(@Nullable ResolvedInode parent, Key key, Inode inode, RowView view) {
    this(parent, key, inode, view, "");
  }

  private ResolvedInode(
      @Nullable ResolvedInode parent, Key key, Inode inode, RowView view, String pathSuffix) {
    this.parent = parent;
    this.key = key;
    this.inode = inode;
    this.view = view;
    this.pathSuffix = pathSuffix;
  }

  public Inode inode() {
    return inode;
  }

  public LiveState liveState() {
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
    return NamespaceTables.nameOf(key);
  }

  /** Null for {@code /}, and for the top of a detached tree. */
  public @Nullable ResolvedInode parent() {
    return parent;
  }

  /**
   * If the inode's path ends in {@code .snapshot/NAME}, when that snapshot was taken; otherwise 0.
   */
  public long snapshotTime() {
    return snapshotTime;
  }

  /** Where the inode's children and other rows are read: in a snapshot, or live. */
  public RowView view() {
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

  public boolean isUnderConstruction() {
    return liveState().hasWriter();
  }

  /** The inode's ancestors from the top down, and then the inode itself. */
  public List<ResolvedInode> pathInodes() {
    List<ResolvedInode> upwards = new ArrayList<>();
    for (ResolvedInode next = this; next != null; next = next.parent) {
      upwards.add(next);
    }
    return Lists.reverse(upwards);
  }

  public ResolvedInode topmost() {
    return pathInodes().get(0);
  }

  /** Whether a path from {@code /} leads to the inode, which is not so in a detached tree. */
  public boolean hasPath() {
    return topmost().id() == NamespaceTables.ROOT_INODE_ID;
  }

  /** Whether this is the given inode or lies beneath it. */
  public boolean isWithin(long ancestor) {
    ResolvedInode next = this;
    while (next != null && next.id() != ancestor) {
      next = next.parent;
    }
    return next != null;
  }

  public String path() {
    StringBuilder path = new StringBuilder();
    for (ResolvedInode node : pathInodes()) {
      path.append(node.parent == null ? "" : "/" + node.name()).append(node.pathSuffix);
    }
    return path.isEmpty() ? "/" : path.toString();
  }

  /** The storage policy that the inode has or inherits; 0 if there is none. */
  public byte storagePolicy() {
    ResolvedInode holder = this;
    while (holder.inode.getStoragePolicy() == 0 && holder.parent != null) {
      holder = holder.parent;
    }
    return (byte) holder.inode.getStoragePolicy();
  }

  /** The snapshots that contain the inode. Valid only for a live inode. */
  public ContainingSnapshots containingSnapshots() {
    if (containingSnapshots != null) {
      return containingSnapshots;
    }
    ContainingSnapshots found = ContainingSnapshots.NONE;
    for (ResolvedInode node : pathInodes()) {
      found =
          node.containingSnapshots != null ? node.containingSnapshots : found.ofChild(node.inode);
      node.containingSnapshots = found;
    }
    return found;
  }

  /** This inode as one of its own snapshots has it. */
  ResolvedInode inSnapshot(Snapshot snapshot, RowView snapshotView, String suffix) {
    ResolvedInode then = new ResolvedInode(parent, key, snapshot.getRoot(), snapshotView, suffix);
    then.snapshotTime = suffix.isEmpty() ? 0 : snapshot.getCreatedAt();
    return then;
  }

  void changedTo(Inode changed) {
    inode = changed;
  }

  void movedTo(@Nullable ResolvedInode newParent, Key newKey) {
    parent = newParent;
    key = newKey;
  }
}
