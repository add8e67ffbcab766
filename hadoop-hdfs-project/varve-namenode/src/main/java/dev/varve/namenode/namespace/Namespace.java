package dev.varve.namenode.namespace;

import static com.google.common.base.Preconditions.checkArgument;
import static com.google.common.base.Preconditions.checkState;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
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
public final class Namespace {
  private final Tree tree;
  private final ChangeOrigin origin;
  private final Transaction tx;
  private final Locker locker;
  private final Journal journal;
  private final DirectoryVersions versions;
  private final IdSequence inodeIds;
  private final NamespaceLimits limits;
  private final long now;
  private final NamespaceListener listener;

  /**
   * By directory, the change to its count of snapshot roots that has not been written to its row
   * yet.
   */
  private final Map<Long, Long> rootsCounted = new HashMap<>();

  private @Nullable Node subject;

  Namespace(
      Tree tree,
      ChangeOrigin origin,
      Locker locker,
      Journal journal,
      DirectoryVersions versions,
      IdSequence inodeIds,
      NamespaceLimits limits,
      long now,
      Function<Namespace, NamespaceListener> listeners) {
    this.tree = tree;
    this.origin = origin;
    this.tx = tree.tx();
    this.locker = locker;
    this.journal = journal;
    this.versions = versions;
    this.inodeIds = inodeIds;
    this.limits = limits;
    this.now = now;
    this.listener = listeners.apply(this);
  }

  public Tree tree() {
    return tree;
  }

  public Transaction tx() {
    return tx;
  }

  public ChangeOrigin origin() {
    return origin;
  }

  public Caller caller() {
    return tree.caller();
  }

  public PermissionChecker permissions() {
    return tree.permissions();
  }

  public Locker lock() {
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
  public @Nullable Node subject() {
    return subject;
  }

  /** Wraps a directory entry that was just read beneath a locked directory. */
  public Node node(Node parent, Row<Inode> entry) {
    return tree.liveNode(parent, entry.key(), entry.value());
  }

  /** An inode as the caller would create it in the directory, with the ACL that it inherits. */
  public Inode.Builder childOf(Node parent, InodeType type, FsPermission permission) {
    return limits.inherit(parent, childWithoutAcl(parent, type, permission), permission);
  }

  /** Like {@link #childOf}, but ignores the directory's default ACL. */
  public Inode.Builder childWithoutAcl(Node parent, InodeType type, FsPermission permission) {
    return Inode.newBuilder()
        .setType(type)
        .setOwner(caller().user())
        .setGroup(parent.inode().getGroup())
        .setMode(permission.toShort());
  }

  /** Creates an inode with a new id. With a null parent it is the top of a detached tree. */
  public Node create(@Nullable Node parent, String name, Inode.Builder inode) throws IOException {
    return add(parent, name, inode.setId(inodeIds.next()).clearLive().build(), List.of());
  }

  /**
   * Brings back the directory entry of a deleted inode under its old id. The caller restores its
   * other rows.
   */
  public Node resurrect(Node parent, String name, Inode inode, Tombstone tombstone)
      throws IOException {
    tx.delete(Tables.TOMBSTONES, Key.of(inode.getId()));
    return add(
        parent,
        name,
        inode,
        CoverLimits.storable(tree.catalog(), inode, Cover.of(tombstone)).spans());
  }

  /**
   * Moves an inode and all beneath it. With a null parent it becomes the top of a detached tree.
   */
  public void move(Node node, @Nullable Node parent, String name) throws IOException {
    listener.moving(node, parent);
    Cover carried = node.cover().without(node.id());
    long snapshotRoots = snapshotRootsWithin(node);
    Key from = node.key();
    countSnapshotRoots(node.parent(), -snapshotRoots);
    detach(node);
    node.movedTo(parent, keyIn(parent, name, node.id()));
    node.changedTo(
        arriving(
            moved(node.inode()),
            parent,
            CoverLimits.stillNeeded(tree.catalog(), node.inode(), carried)));
    attach(node);
    countSnapshotRoots(parent, snapshotRoots);
    journal.write(
        carried, Tables.PLACES, Key.of(node.id()), Tables.place(from), Tables.place(node.key()));
  }

  /** Removes an inode that has no children left, and no rows in any {@link PerInodeTable}. */
  public void erase(Node node) throws IOException {
    checkState(node.live().getSnapshotCount() == 0, "inode %s still has snapshots", node.id());
    listener.erasing(node);
    Cover cover = node.cover();
    detach(node);
    journal.write(cover, Tables.PLACES, Key.of(node.id()), Tables.place(node.key()), null);
    if (node.isDirectory()) {
      editDirectory(node, row -> null);
    }
    if (node.live().getSnapshottable()) {
      SnapshotCatalog.forget(tx, node.id());
    }
    journal.bury(node.id(), CoverLimits.storable(tree.catalog(), node.inode(), cover));
    tree.forget(node);
  }

  public void update(Node node, UnaryOperator<Inode.Builder> change) throws StoreException {
    subject = node;
    Inode before = node.inode();
    Inode changed = change.apply(before.toBuilder()).build();
    if (!Tables.visible(changed).equals(Tables.visible(before))) {
      changed = withNextVersion(changed);
    }
    if (!changed.equals(before)) {
      journal.write(coverOfEntry(node), Tables.ENTRIES, node.key(), before, changed);
      node.changedTo(changed);
      listener.changed(node, before);
    }
  }

  /** Gives an inode the attributes that a snapshot has for it. */
  public void restoreAttributes(Node node, Inode then) throws StoreException {
    update(node, inode -> then.toBuilder().setLive(node.live()));
  }

  public void updateLive(Node node, UnaryOperator<LiveState.Builder> change) throws StoreException {
    update(node, inode -> inode.setLive(change.apply(node.live().toBuilder())));
  }

  /** Raises an inode's version, so that a read without locks notices a change to its other rows. */
  public void raiseVersion(Node node) throws StoreException {
    update(node, inode -> withNextVersion(node.inode()).toBuilder());
  }

  /**
   * Sets a file's access time to now. This leaves no undo record, so snapshots may show the new
   * time.
   */
  public void noteAccess(Node file) throws StoreException {
    file.changedTo(file.inode().toBuilder().setAccessTime(now).build());
    tx.put(Tables.ENTRIES, file.key(), file.inode());
  }

  public void setModificationTime(Node node, long time) throws StoreException {
    if (node.isDirectory()) {
      editDirectory(node, row -> row.toBuilder().setModificationTime(time).build());
    } else {
      update(node, inode -> inode.setModificationTime(time));
    }
  }

  /**
   * Comes before a user adds a child: checks its name and the directory's item limit, and sets the
   * directory's modification time.
   */
  public void admit(Node directory, String name) throws IOException {
    limits.checkChildName(directory, name);
    editDirectory(
        directory,
        row -> {
          limits.checkRoom(directory, row.getChildCount() + 1);
          return row.toBuilder().setModificationTime(now).build();
        });
  }

  /**
   * Changes one of an inode's rows. Null stands for an absent row. The caller keeps the inode's
   * count of its rows right.
   */
  public <V extends MessageLite> void write(
      Node owner, PerInodeTable<V> table, Key key, @Nullable V before, @Nullable V after)
      throws StoreException {
    checkArgument(key.partition() == owner.id(), "%s is not a row of inode %s", key, owner.id());
    if (!Objects.equals(before, after)) {
      journal.write(owner.cover(), table.table(), key, before, after);
      if (before instanceof FileExtent was
          && after instanceof FileExtent now
          && was.getBlockId() != now.getBlockId()) {
        // Replacing a block with its copy does not change the entry. But du finds the blocks that
        // only snapshots hold through the undo records of entries, so save one.
        journal.saveEntry(coverOfEntry(owner), owner.key(), owner.inode());
      }
      if (table.kind() == PerInodeTable.Kind.BLOCK_LIST) {
        listener.extentChanged(owner, (FileExtent) before, (FileExtent) after);
      }
    }
  }

  /** How many inodes of a subtree, its top included, have snapshots. */
  public long snapshotRootsWithin(Node node) throws StoreException {
    long own = node.live().getSnapshotCount() > 0 ? 1 : 0;
    long stored = node.isDirectory() ? tree.live().directory(node.id()).getSnapshotRoots() : 0;
    return own + stored + rootsCounted.getOrDefault(node.id(), 0L);
  }

  /** Adds to the count of snapshot roots in a directory and in every directory above it. */
  public void countSnapshotRoots(@Nullable Node directory, long change) {
    if (directory != null && change != 0) {
      for (Node above : directory.lineage()) {
        rootsCounted.merge(above.id(), change, Long::sum);
        editDirectory(
            above,
            row -> row.toBuilder().setSnapshotRoots(row.getSnapshotRoots() + change).build());
      }
    }
  }

  /** Writes what the operation's changes entail: the undo records, and the listener's own rows. */
  void finish() throws IOException {
    listener.beforeLogging();
    journal.flush();
    listener.afterLogging();
  }

  private Node add(@Nullable Node parent, String name, Inode inode, List<Span> carried)
      throws IOException {
    Inode stored =
        inode.getType() == InodeType.DIRECTORY
            ? inode.toBuilder().clearModificationTime().build()
            : inode;
    Node node =
        tree.liveNode(
            parent, keyIn(parent, name, inode.getId()), arriving(stored, parent, carried));
    attach(node);
    journal.write(node.cover(), Tables.PLACES, Key.of(node.id()), null, Tables.place(node.key()));
    if (node.isDirectory()) {
      journal.write(
          node.cover(),
          Tables.DIRECTORIES,
          Key.of(node.id()),
          null,
          Directory.newBuilder().setModificationTime(inode.getModificationTime()).build());
    }
    listener.created(node);
    return node;
  }

  private void attach(Node node) throws StoreException {
    journal.write(coverOfEntry(node), Tables.ENTRIES, node.key(), null, node.inode());
    countChildren(node.parent(), 1);
    subject = node;
  }

  private void detach(Node node) throws StoreException {
    journal.write(coverOfEntry(node), Tables.ENTRIES, node.key(), node.inode(), null);
    countChildren(node.parent(), -1);
    subject = null;
  }

  private void countChildren(@Nullable Node directory, int change) {
    if (directory != null) {
      editDirectory(
          directory,
          row ->
              row.toBuilder()
                  .setChildCount(row.getChildCount() + change)
                  .setVersion(versions.next(row))
                  .build());
    }
  }

  private void editDirectory(Node directory, Journal.DirectoryEdit edit) {
    journal.editDirectory(directory.id(), directory::cover, edit);
  }

  private static Inode withNextVersion(Inode inode) {
    LiveState live = inode.getLive();
    return inode.toBuilder().setLive(live.toBuilder().setVersion(live.getVersion() + 1)).build();
  }

  private static Inode moved(Inode inode) {
    LiveState live = inode.getLive();
    return inode.toBuilder().setLive(live.toBuilder().setMoves(live.getMoves() + 1)).build();
  }

  private static Inode arriving(Inode inode, @Nullable Node parent, List<Span> carried) {
    LiveState.Builder live =
        inode.getLive().toBuilder()
            .setJoined(parent == null ? 0 : parent.cover().highestId())
            .clearCarried()
            .addAllCarried(carried);
    return inode.toBuilder().setLive(live).build();
  }

  private static Key keyIn(@Nullable Node parent, String name, long inode) {
    return parent == null ? Tables.hiddenEntry(inode) : Tables.entry(parent.id(), name);
  }

  private static Cover coverOfEntry(Node node) {
    Node parent = node.parent();
    return parent == null ? Cover.NONE : parent.cover();
  }
}
