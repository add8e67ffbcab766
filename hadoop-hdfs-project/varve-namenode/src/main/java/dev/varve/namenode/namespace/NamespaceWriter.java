package dev.varve.namenode.namespace;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.inode.rows.Tombstone;
import dev.varve.namenode.undolog.ContainingSnapshots;
import dev.varve.namenode.undolog.SnapshotCatalog;
import dev.varve.namenode.undolog.SnapshotRangeLimits;
import dev.varve.namenode.undolog.UndoRecorder;
import java.io.IOException;
import java.util.List;
import java.util.Objects;
import java.util.function.Function;
import java.util.function.UnaryOperator;
import org.apache.hadoop.fs.permission.FsPermission;
import org.jspecify.annotations.Nullable;

/**
 * Changes the namespace within one transaction. The caller must hold the exclusive lock of each
 * inode that it changes, or of a directory above it; see {@link #lock}. Undo records for snapshots,
 * references to blocks and quotas follow from these methods, so an operation need not think of
 * them.
 */
public final class NamespaceWriter {
  private final NamespaceReader reader;
  private final ChangeOrigin origin;
  private final Transaction tx;
  private final PathLocker locker;
  private final UndoRecorder undoRecorder;
  private final DirectoryUpdater directories;
  private final IdGenerator inodeIds;
  private final NamespaceLimits limits;
  private final long now;
  private final NamespaceListener listener;

  private @Nullable ResolvedInode lastChanged;

  NamespaceWriter(
      NamespaceReader reader,
      ChangeOrigin origin,
      PathLocker locker,
      UndoRecorder undoRecorder,
      DirectoryUpdater directories,
      IdGenerator inodeIds,
      NamespaceLimits limits,
      long now,
      Function<NamespaceWriter, NamespaceListener> listenerFactory) {
    this.reader = reader;
    this.origin = origin;
    this.tx = reader.tx();
    this.locker = locker;
    this.undoRecorder = undoRecorder;
    this.directories = directories;
    this.inodeIds = inodeIds;
    this.limits = limits;
    this.now = now;
    this.listener = listenerFactory.apply(this);
  }

  public NamespaceReader reader() {
    return reader;
  }

  public Transaction tx() {
    return tx;
  }

  public ChangeOrigin origin() {
    return origin;
  }

  public Caller caller() {
    return reader.caller();
  }

  public PermissionChecker permissions() {
    return reader.permissions();
  }

  public PathLocker lock() {
    return locker;
  }

  public NamespaceLimits limits() {
    return limits;
  }

  public NamespaceListener listener() {
    return listener;
  }

  /** The date of the operation in milliseconds, for modification and access times. */
  public long now() {
    return now;
  }

  /** The inode that was last created, moved or changed, which the audit log describes. */
  public @Nullable ResolvedInode lastChanged() {
    return lastChanged;
  }

  /** Wraps a directory entry that was just read beneath a locked directory. */
  public ResolvedInode resolveEntry(ResolvedInode parent, Row<Inode> entry) {
    return reader.liveInode(parent, entry.key(), entry.value());
  }

  /** An inode as the caller would create it in the directory, with the ACL that it inherits. */
  public Inode.Builder newChildOf(ResolvedInode parent, InodeType type, FsPermission permission) {
    return limits.inheritAcl(parent, newChildWithoutAcl(parent, type, permission), permission);
  }

  /** Like {@link #newChildOf}, but ignores the directory's default ACL. */
  public Inode.Builder newChildWithoutAcl(
      ResolvedInode parent, InodeType type, FsPermission permission) {
    return Inode.newBuilder()
        .setType(type)
        .setOwner(caller().user())
        .setGroup(parent.inode().getGroup())
        .setMode(permission.toShort());
  }

  /** Creates an inode with a new id. With a null parent it is the top of a detached tree. */
  public ResolvedInode create(@Nullable ResolvedInode parent, String name, Inode.Builder inode)
      throws IOException {
    return add(parent, name, inode.setId(inodeIds.next()).clearLive().build(), List.of());
  }

  /**
   * Brings back the directory entry of a deleted inode under its old id. The caller restores its
   * other rows.
   */
  public ResolvedInode recreate(ResolvedInode parent, String name, Inode inode, Tombstone tombstone)
      throws IOException {
    tx.delete(NamespaceTables.TOMBSTONES, Key.of(inode.getId()));
    return add(
        parent,
        name,
        inode,
        SnapshotRangeLimits.storable(reader.catalog(), inode, ContainingSnapshots.of(tombstone))
            .ranges());
  }

  /**
   * Moves an inode and all beneath it. With a null parent it becomes the top of a detached tree.
   */
  public void move(ResolvedInode node, @Nullable ResolvedInode parent, String name)
      throws IOException {
    listener.moving(node, parent);
    ContainingSnapshots carried = node.containingSnapshots().withoutRoot(node.id());
    long snapshotRoots = snapshotRootsWithin(node);
    Key from = node.key();
    countSnapshotRoots(node.parent(), -snapshotRoots);
    detach(node);
    node.movedTo(parent, keyIn(parent, name, node.id()));
    node.changedTo(
        placedUnder(
            withMoveCounted(node.inode()),
            parent,
            SnapshotRangeLimits.stillNeeded(reader.catalog(), node.inode(), carried)));
    attach(node);
    countSnapshotRoots(parent, snapshotRoots);
    writeLocation(node, carried, from, node.key());
  }

  /** Removes an inode that has no children left, and no rows in any {@link PerInodeTable}. */
  public void removeInode(ResolvedInode node) throws IOException {
    checkState(node.liveState().getSnapshotCount() == 0, "inode %s still has snapshots", node.id());
    listener.removing(node);
    ContainingSnapshots containing = node.containingSnapshots();
    detach(node);
    writeLocation(node, containing, node.key(), null);
    if (node.isDirectory()) {
      directories.edit(node, row -> null);
    }
    if (node.liveState().getSnapshottable()) {
      SnapshotCatalog.removeSnapshottable(tx, node.id());
    }
    undoRecorder.addTombstone(
        node.id(), SnapshotRangeLimits.storable(reader.catalog(), node.inode(), containing));
    reader.forget(node);
  }

  public void update(ResolvedInode node, UnaryOperator<Inode.Builder> change)
      throws StoreException {
    lastChanged = node;
    Inode before = node.inode();
    Inode changed = change.apply(before.toBuilder()).build();
    if (!NamespaceTables.withoutLiveState(changed)
        .equals(NamespaceTables.withoutLiveState(before))) {
      changed = withNextVersion(changed);
    }
    if (!changed.equals(before)) {
      undoRecorder.write(
          snapshotsOfEntry(node), NamespaceTables.ENTRIES, node.key(), before, changed);
      node.changedTo(changed);
      listener.changed(node, before);
    }
  }

  /** Gives an inode the attributes that a snapshot has for it. */
  public void restoreAttributes(ResolvedInode node, Inode then) throws StoreException {
    update(node, inode -> then.toBuilder().setLive(node.liveState()));
  }

  public void updateLive(ResolvedInode node, UnaryOperator<LiveState.Builder> change)
      throws StoreException {
    update(node, inode -> inode.setLive(change.apply(node.liveState().toBuilder())));
  }

  /** Raises an inode's version, so that a read without locks notices a change to its other rows. */
  public void raiseVersion(ResolvedInode node) throws StoreException {
    update(node, inode -> withNextVersion(node.inode()).toBuilder());
  }

  /**
   * Sets a file's access time to now. This leaves no undo record, so snapshots may show the new
   * time.
   */
  public void touchAccessTime(ResolvedInode file) throws StoreException {
    file.changedTo(file.inode().toBuilder().setAccessTime(now).build());
    tx.put(NamespaceTables.ENTRIES, file.key(), file.inode());
  }

  public void setModificationTime(ResolvedInode node, long time) throws StoreException {
    if (node.isDirectory()) {
      directories.edit(node, row -> row.toBuilder().setModificationTime(time).build());
    } else {
      update(node, inode -> inode.setModificationTime(time));
    }
  }

  /**
   * Checks the name of a child that a user is about to add and the directory's item limit, and sets
   * the directory's modification time.
   */
  public void prepareNewChild(ResolvedInode directory, String name) throws IOException {
    limits.checkChildName(directory, name);
    directories.edit(
        directory,
        row -> {
          limits.checkDirectoryItems(directory, row.getChildCount() + 1);
          return row.toBuilder().setModificationTime(now).build();
        });
  }

  /**
   * Changes one of an inode's rows. Null stands for an absent row. The caller keeps the inode's
   * count of its rows right.
   */
  public <V extends MessageLite> void write(
      ResolvedInode owner, PerInodeTable<V> table, Key key, @Nullable V before, @Nullable V after)
      throws StoreException {
    checkArgument(key.partition() == owner.id(), "%s is not a row of inode %s", key, owner.id());
    if (!Objects.equals(before, after)) {
      undoRecorder.write(owner.containingSnapshots(), table.table(), key, before, after);
      if (before instanceof FileExtent was
          && after instanceof FileExtent now
          && was.getBlockId() != now.getBlockId()) {
        // Replacing a block with its copy does not change the entry. But du finds the blocks that
        // only snapshots hold through the undo records of entries, so save one.
        undoRecorder.saveEntry(snapshotsOfEntry(owner), owner.key(), owner.inode());
      }
      if (table.kind() == PerInodeTable.Kind.BLOCK_LIST) {
        listener.extentChanged(owner, (FileExtent) before, (FileExtent) after);
      }
    }
  }

  /** How many inodes of a subtree, its top included, have snapshots. */
  public long snapshotRootsWithin(ResolvedInode node) throws StoreException {
    long own = node.liveState().getSnapshotCount() > 0 ? 1 : 0;
    return own + (node.isDirectory() ? directories.snapshotRootsBeneath(node) : 0);
  }

  /** Adds to the count of snapshot roots in a directory and in every directory above it. */
  public void countSnapshotRoots(@Nullable ResolvedInode directory, long change) {
    if (directory != null && change != 0) {
      directories.countSnapshotRoots(directory, change);
    }
  }

  /** Writes what the operation's changes entail: the undo records, and the listener's own rows. */
  void finish() throws IOException {
    listener.beforeUndoRecords();
    undoRecorder.flush();
    listener.afterUndoRecords();
  }

  private ResolvedInode add(
      @Nullable ResolvedInode parent, String name, Inode inode, List<SnapshotIdRange> carried)
      throws IOException {
    Inode stored =
        inode.getType() == InodeType.DIRECTORY
            ? inode.toBuilder().clearModificationTime().build()
            : inode;
    ResolvedInode node =
        reader.liveInode(
            parent, keyIn(parent, name, inode.getId()), placedUnder(stored, parent, carried));
    attach(node);
    writeLocation(node, node.containingSnapshots(), null, node.key());
    if (node.isDirectory()) {
      directories.create(node, inode.getModificationTime());
    }
    listener.created(node);
    return node;
  }

  private void attach(ResolvedInode node) throws StoreException {
    undoRecorder.write(
        snapshotsOfEntry(node), NamespaceTables.ENTRIES, node.key(), null, node.inode());
    directories.countChildren(node.parent(), 1);
    lastChanged = node;
  }

  private void detach(ResolvedInode node) throws StoreException {
    undoRecorder.write(
        snapshotsOfEntry(node), NamespaceTables.ENTRIES, node.key(), node.inode(), null);
    directories.countChildren(node.parent(), -1);
    lastChanged = null;
  }

  /** Null stands for an inode that does not exist. */
  private void writeLocation(
      ResolvedInode node, ContainingSnapshots containing, @Nullable Key before, @Nullable Key after)
      throws StoreException {
    undoRecorder.write(
        containing,
        NamespaceTables.LOCATIONS,
        Key.of(node.id()),
        before == null ? null : NamespaceTables.locationOf(before),
        after == null ? null : NamespaceTables.locationOf(after));
  }

  private static Inode withNextVersion(Inode inode) {
    LiveState live = inode.getLive();
    return inode.toBuilder().setLive(live.toBuilder().setVersion(live.getVersion() + 1)).build();
  }

  private static Inode withMoveCounted(Inode inode) {
    LiveState live = inode.getLive();
    return inode.toBuilder().setLive(live.toBuilder().setMoves(live.getMoves() + 1)).build();
  }

  private static Inode placedUnder(
      Inode inode, @Nullable ResolvedInode parent, List<SnapshotIdRange> carried) {
    LiveState.Builder live =
        inode.getLive().toBuilder()
            .setJoined(parent == null ? 0 : parent.containingSnapshots().highestId())
            .clearCarried()
            .addAllCarried(carried);
    return inode.toBuilder().setLive(live).build();
  }

  private static Key keyIn(@Nullable ResolvedInode parent, String name, long inode) {
    return parent == null
        ? NamespaceTables.detachedEntryKey(inode)
        : NamespaceTables.entryKey(parent.id(), name);
  }

  private static ContainingSnapshots snapshotsOfEntry(ResolvedInode node) {
    ResolvedInode parent = node.parent();
    return parent == null ? ContainingSnapshots.NONE : parent.containingSnapshots();
  }
}
