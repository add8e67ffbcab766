package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Lock;
import dev.varve.dal.LockMode;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.BlockReferences;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Span;
import dev.varve.namenode.namespace.rows.Tombstone;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.IdentityHashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Writes one transaction's changes to the rows that snapshots can see. Every such change passes
 * through here, so no operation has to think of snapshots. It counts the references to blocks as
 * extents change. When the operation ends, {@link #flush} saves the old rows that snapshots need in
 * the undo log.
 */
final class Journal {
  /**
   * A change to a directory's own row, which is applied once that row is locked. Returning null
   * removes the row.
   */
  interface DirectoryEdit {
    @Nullable Directory apply(Directory current) throws IOException;
  }

  private record Written(Cover cover, @Nullable MessageLite before, @Nullable MessageLite after) {}

  private record Edited(long directory, Supplier<Cover> cover, DirectoryEdit edit) {}

  private record Buried(long inode, Cover cover) {}

  private final Transaction tx;
  private final BlockReferences blocks;
  private final SnapshotCatalog catalog;
  private final IndexHints indexHints;
  private final Map<RowId, Written> covered = new LinkedHashMap<>();
  private final Set<RowId> savedEvenIfUnchanged = new HashSet<>();
  private final List<Edited> edits = new ArrayList<>();
  private final List<Buried> buried = new ArrayList<>();

  /**
   * For each set of containing snapshots: by snapshot root, the newest snapshot that still exists.
   * Undo records get that tag.
   */
  private final IdentityHashMap<Cover, Map<Long, Long>> tags = new IdentityHashMap<>();

  Journal(Transaction tx, BlockReferences blocks, SnapshotCatalog catalog, IndexHints indexHints) {
    this.tx = tx;
    this.blocks = blocks;
    this.catalog = catalog;
    this.indexHints = indexHints;
  }

  /**
   * Writes or deletes a row, given the snapshots that contain its inode. Null stands for an absent
   * row.
   */
  <V extends MessageLite> void write(
      Cover cover, Table<V> table, Key key, @Nullable V before, @Nullable V after)
      throws StoreException {
    if (after == null) {
      tx.delete(table, key);
    } else if (before == null && table == Tables.ENTRIES) {
      tx.insert(table, key, after);
    } else {
      tx.put(table, key, after);
    }
    reference(after, 1);
    reference(before, -1);
    if (before == null
        && table == Tables.EXTENTS
        && key.equals(Tables.extent(key.partition(), 1))) {
      sealFirstBlock(key.partition());
    }
    if (!cover.isEmpty()) {
      covered.merge(
          table.row(key),
          new Written(cover, before, after),
          (first, last) -> new Written(first.cover, first.before, last.after));
    }
  }

  /**
   * Saves an undo record of a directory entry although it has not changed. The snapshots are those
   * that contain its parent.
   */
  void saveEntry(Cover cover, Key entry, Inode inode) {
    if (!cover.isEmpty()) {
      RowId row = Tables.ENTRIES.row(entry);
      covered.putIfAbsent(row, new Written(cover, inode, inode));
      savedEvenIfUnchanged.add(row);
    }
  }

  /** Queues a change to a directory's own row. The row is locked and changed in {@link #flush}. */
  void editDirectory(long directory, Supplier<Cover> cover, DirectoryEdit edit) {
    edits.add(new Edited(directory, cover, edit));
  }

  /**
   * Leaves a tombstone for a deleted inode that snapshots contain, so that a rollback can bring it
   * back.
   */
  void bury(long inode, Cover cover) {
    if (!cover.isEmpty()) {
      buried.add(new Buried(inode, cover));
    }
  }

  /**
   * Ends the operation: changes the directories' rows, and writes the undo records and tombstones.
   */
  void flush() throws IOException {
    findTags();
    applyDirectoryEdits();
    saveOldRows();
    for (Buried gone : buried) {
      if (!tagsOf(gone.cover).isEmpty()) {
        tx.put(
            Tables.TOMBSTONES,
            Key.of(gone.inode),
            Tombstone.newBuilder().addAllCarried(gone.cover.spans()).build());
      }
    }
  }

  private void findTags() throws StoreException {
    Set<Key> unheld = new HashSet<>();
    for (Written written : covered.values()) {
      findTags(written.cover, unheld);
    }
    for (Edited edited : edits) {
      findTags(edited.cover.get(), unheld);
    }
    for (Buried gone : buried) {
      findTags(gone.cover, unheld);
    }
    // An inode that has moved out of a snapshot root is written without a lock on that root, so the
    // snapshots themselves are locked against deletion.
    catalog.pin(unheld);
  }

  private void findTags(Cover cover, Set<Key> unheld) throws StoreException {
    if (cover.isEmpty() || tags.containsKey(cover)) {
      return;
    }
    Map<Long, Long> newest = new HashMap<>();
    for (Span span : Lists.reverse(cover.spans())) {
      if (newest.containsKey(span.getRoot())) {
        continue;
      }
      if (cover.endsInHeldSnapshot(span)) {
        newest.put(span.getRoot(), span.getThrough());
      } else if (catalog.newestIn(span) != 0) {
        newest.put(span.getRoot(), catalog.newestIn(span));
        unheld.add(SnapshotCatalog.key(span.getRoot(), catalog.newestIn(span)));
      }
    }
    tags.put(cover, newest);
  }

  private Map<Long, Long> tagsOf(Cover cover) {
    return requireNonNull(tags.get(cover));
  }

  private void applyDirectoryEdits() throws IOException {
    tx.lockOrRestart(
        edits.stream()
            .map(edited -> edited.directory)
            .distinct()
            .map(id -> Lock.on(Tables.DIRECTORIES, Key.of(id), LockMode.EXCLUSIVE))
            .toList());
    for (Edited edited : edits) {
      Key key = Key.of(edited.directory);
      Directory before = tx.locked(Tables.DIRECTORIES, key);
      if (before == null) {
        throw new StoreException("Directory " + edited.directory + " has lost its row");
      }
      write(edited.cover.get(), Tables.DIRECTORIES, key, before, edited.edit.apply(before));
    }
  }

  private void saveOldRows() throws StoreException {
    if (covered.isEmpty()) {
      return;
    }
    OldRows oldRows = new OldRows(tx, indexHints);
    covered.forEach(
        (row, written) -> {
          MessageLite before = Tables.visible(written.before);
          if (!Objects.equals(before, Tables.visible(written.after))
              || savedEvenIfUnchanged.contains(row)) {
            ByteString bytes = before == null ? null : before.toByteString();
            tagsOf(written.cover)
                .forEach(
                    (root, tag) ->
                        oldRows.offer(root, new RowChange(tag, row), written.cover, bytes));
          }
        });
    oldRows.save(new RecordWriter(tx, blocks));
  }

  /**
   * Stops a file's first block from growing once the file has a second: the checksum of such a file
   * depends on the length of the first block's replicas.
   */
  private void sealFirstBlock(long file) throws StoreException {
    FileExtent first = tx.readSettled(Tables.EXTENTS, Tables.extent(file, 0));
    if (first != null) {
      blocks.seal(tx, first.getBlockId());
    }
  }

  private void reference(@Nullable MessageLite row, int count) {
    if (row instanceof FileExtent extent) {
      blocks.reference(tx, extent.getBlockId(), extent.getReplication(), count);
    }
  }
}
