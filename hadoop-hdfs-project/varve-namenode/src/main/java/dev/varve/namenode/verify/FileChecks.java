package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.files.Extents;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.files.OpenFiles;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.verify.ExpectedRows.Count;
import dev.varve.namenode.verify.ExpectedRows.Leeway;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/**
 * Checks that each inode has the rows that it counts in every {@link PerInodeTable}, that no such
 * row lacks its inode, and that exactly the files with a writer are listed as open.
 */
final class FileChecks {
  private final Inspection inspection;
  private final UnfinishedJobs jobs;
  private final Ancestry ancestry;

  FileChecks(Inspection inspection, UnfinishedJobs jobs) {
    this.inspection = inspection;
    this.jobs = jobs;
    this.ancestry = new Ancestry(inspection, jobs);
  }

  void run() throws IOException {
    inspection.sweep(Tables.ENTRIES, this::checkInode);
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      checkOwners(table);
    }
    inspection.sweep(
        OpenFiles.TABLE,
        row -> {
          long id = row.key().columns().nextLong();
          Inode file = inspection.inode(id);
          inspection.require(
              file != null && file.getLive().hasWriter(),
              "Inode %d is listed as open, but has no writer",
              id);
        });
    checkIndexOfOpenFiles();
  }

  private void checkIndexOfOpenFiles() throws IOException {
    Inode root = inspection.inode(Tables.ROOT_ID);
    if (root == null || inspection.hasProblems()) {
      return;
    }
    List<FileJobs.IndexOpenFiles> mending = jobs.ofKind(FileJobs.IndexOpenFiles.class);
    inspection.require(
        root.getLive().getOpenFileIndexJobs() == mending.size(),
        "The index of open files waits for %d jobs, but %d are mending it",
        root.getLive().getOpenFileIndexJobs(),
        mending.size());
    if (!mending.isEmpty()) {
      inspection.leaveUnchecked(mending.get(0).id(), "indexes of open files");
      return;
    }
    inspection.sweep(
        OpenFiles.TABLE,
        row -> {
          long id = row.key().columns().nextLong();
          Optional<Key> key = indexKeyOf(id);
          inspection.require(
              key.isEmpty() || inspection.exists(OpenFileIndex.TABLE, key.get()),
              "File %d is missing from the index of open files",
              id);
        });
    inspection.sweep(
        OpenFileIndex.TABLE,
        row -> {
          long id = OpenFileIndex.fileOf(row.key());
          inspection.require(
              indexKeyOf(id).equals(Optional.of(row.key())),
              "The index of open files has inode %d where no such file is open",
              id);
        });
  }

  private Optional<Key> indexKeyOf(long id) throws IOException {
    return inspection
        .asCallsDo(
            id,
            tree ->
                Optional.ofNullable(tree.find(id)).filter(Node::isOpen).map(OpenFileIndex::keyOf))
        .flatMap(key -> key);
  }

  private @Nullable UnfinishedJob jobAt(Row<Inode> entry) throws IOException {
    UnfinishedJob freezing = jobs.thatFroze(entry.value());
    return freezing != null ? freezing : ancestry.jobOver(entry);
  }

  private void checkInode(Row<Inode> entry) throws IOException {
    Inode inode = entry.value();
    long id = inode.getId();
    UnfinishedJob job = jobAt(entry);
    ExpectedRows expected = job == null ? ExpectedRows.of(inode) : job.rowsOf(inode, inspection);
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      if (job != null && expected.in(table).leeway() == Leeway.ANY) {
        inspection.leaveUnchecked(job.id(), ownersOf(table) + "' " + table.pluralNoun());
      } else {
        contentCheck(inode, table, expected).run();
      }
    }
    inspection.require(
        !inode.getLive().hasWriter() || inspection.exists(OpenFiles.TABLE, OpenFiles.key(id)),
        "File %d has a writer, but is not listed as open",
        id);
  }

  private static String ownersOf(PerInodeTable<?> table) {
    return switch (table.kind()) {
      case BLOCK_LIST -> "files";
      case METADATA -> "inodes";
    };
  }

  private Inspection.Work contentCheck(Inode inode, PerInodeTable<?> table, ExpectedRows expected) {
    return switch (table.kind()) {
      case BLOCK_LIST -> () -> checkExtents(inode, expected);
      case METADATA -> () -> checkRowCount(inode, table, expected.in(table));
    };
  }

  /** The rows of an inode that counts none are found by {@link #checkOwners}, without a scan. */
  private void checkRowCount(Inode inode, PerInodeTable<?> table, Count expected)
      throws IOException {
    if (table.rowCount(inode) == 0) {
      return;
    }
    long found = inspection.count(table.table(), inode.getId());
    inspection.require(
        expected.admits(found),
        "Inode %d counts %d %s, but has %d",
        inode.getId(),
        expected.rows(),
        table.pluralNoun(),
        found);
  }

  private void checkExtents(Inode file, ExpectedRows expected) throws IOException {
    Count wanted = expected.in(PerInodeTable.EXTENTS);
    if (!wanted.admitsRows() && file.getExtentCount() == 0 && file.getLength() == 0) {
      return;
    }
    long id = file.getId();
    AtomicLong count = new AtomicLong();
    AtomicLong end = new AtomicLong();
    inspection.scan(
        Tables.EXTENTS,
        id,
        row -> {
          FileExtent extent = row.value();
          long index = Extents.indexOf(row);
          if (wanted.leeway() == Leeway.MORE && index >= wanted.rows()) {
            return;
          }
          if (wanted.leeway() == Leeway.FEWER && count.get() == 0 && index > 0) {
            count.set(index);
            end.set(extent.getOffset());
          }
          inspection.require(
              index == count.get() && extent.getOffset() == end.get(),
              "Extent %d of file %d does not follow the one before it",
              index,
              id);
          inspection.require(
              extent.getLength() > 0,
              "Extent %d of file %d has %d bytes",
              index,
              id,
              extent.getLength());
          inspection.require(
              extent.getReplication() == file.getReplication() || index >= expected.conformed(),
              "Extent %d of file %d asks for %d replicas, and the file for %d",
              index,
              id,
              extent.getReplication(),
              file.getReplication());
          count.incrementAndGet();
          end.set(Extents.endOf(extent));
        });
    long length = expected.length().orElse(file.getLength());
    inspection.require(
        wanted.admits(count.get())
            && (expected.length().isPresent() ? end.get() == length : end.get() <= length),
        "File %d should have %d bytes in %d extents, but has %d in %d",
        id,
        length,
        wanted.rows(),
        end.get(),
        count.get());
  }

  /**
   * Finds rows whose inode is missing or counts none. The rows of all other inodes are checked with
   * the inode.
   */
  private void checkOwners(PerInodeTable<?> table) throws IOException {
    inspection.sweep(
        table.table(),
        row -> {
          Row<Inode> owner = inspection.entryOf(row.key().partition());
          if (owner != null && table.rowCount(owner.value()) > 0) {
            return;
          }
          UnfinishedJob job = owner == null ? null : jobAt(owner);
          inspection.require(
              owner != null
                  && job != null
                  && job.rowsOf(owner.value(), inspection).in(table).admitsRows(),
              "Inode %d has a row in %s that it does not count",
              row.key().partition(),
              table);
        });
  }
}
