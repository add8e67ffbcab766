package dev.varve.namenode.verify;

import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.namenode.files.Extents;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.verify.ExpectedRows.Count;
import dev.varve.namenode.verify.ExpectedRows.Tolerance;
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
  private final CheckContext context;
  private final UnfinishedJobs jobs;
  private final AncestorResolver ancestors;

  FileChecks(CheckContext context, UnfinishedJobs jobs) {
    this.context = context;
    this.jobs = jobs;
    this.ancestors = new AncestorResolver(context, jobs);
  }

  void run() throws IOException {
    context.sweep(NamespaceTables.ENTRIES, this::checkInode);
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      checkForOrphans(table);
    }
    context.sweep(
        OpenFileManager.TABLE,
        row -> {
          long id = row.key().columns().nextLong();
          Inode file = context.inode(id);
          context.require(
              file != null && file.getLive().hasWriter(),
              "Inode %d is listed as open, but has no writer",
              id);
        });
    checkOpenFileIndex();
  }

  private void checkOpenFileIndex() throws IOException {
    Inode root = context.inode(NamespaceTables.ROOT_INODE_ID);
    if (root == null || context.hasProblems()) {
      return;
    }
    List<UnfinishedFileJobs.IndexOpenFiles> indexJobs =
        jobs.ofKind(UnfinishedFileJobs.IndexOpenFiles.class);
    context.require(
        root.getLive().getOpenFileIndexJobs() == indexJobs.size(),
        "The index of open files waits for %d jobs, but %d are mending it",
        root.getLive().getOpenFileIndexJobs(),
        indexJobs.size());
    if (!indexJobs.isEmpty()) {
      context.noteUnchecked(indexJobs.get(0).id(), "indexes of open files");
      return;
    }
    context.sweep(
        OpenFileManager.TABLE,
        row -> {
          long id = row.key().columns().nextLong();
          Optional<Key> key = indexKeyOf(id);
          context.require(
              key.isEmpty() || context.exists(OpenFileIndex.TABLE, key.get()),
              "File %d is missing from the index of open files",
              id);
        });
    context.sweep(
        OpenFileIndex.TABLE,
        row -> {
          long id = OpenFileIndex.fileOf(row.key());
          context.require(
              indexKeyOf(id).equals(Optional.of(row.key())),
              "The index of open files has inode %d where no such file is open",
              id);
        });
  }

  private Optional<Key> indexKeyOf(long id) throws IOException {
    return context
        .readAsClient(
            id,
            reader ->
                Optional.ofNullable(reader.findById(id))
                    .filter(ResolvedInode::isUnderConstruction)
                    .map(OpenFileIndex::keyOf))
        .flatMap(key -> key);
  }

  private @Nullable UnfinishedJob jobAffecting(Row<Inode> entry) throws IOException {
    UnfinishedJob freezing = jobs.jobThatFroze(entry.value());
    return freezing != null ? freezing : ancestors.enclosingJob(entry);
  }

  private void checkInode(Row<Inode> entry) throws IOException {
    Inode inode = entry.value();
    long id = inode.getId();
    UnfinishedJob job = jobAffecting(entry);
    ExpectedRows expected = job == null ? ExpectedRows.of(inode) : job.expectedRows(inode, context);
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      if (job != null && expected.countIn(table).tolerance() == Tolerance.ANY) {
        context.noteUnchecked(job.id(), ownerNoun(table) + "' " + table.pluralNoun());
      } else {
        contentCheck(inode, table, expected).run();
      }
    }
    context.require(
        !inode.getLive().hasWriter()
            || context.exists(OpenFileManager.TABLE, OpenFileManager.key(id)),
        "File %d has a writer, but is not listed as open",
        id);
  }

  private static String ownerNoun(PerInodeTable<?> table) {
    return switch (table.kind()) {
      case BLOCK_LIST -> "files";
      case METADATA -> "inodes";
    };
  }

  private CheckContext.Work contentCheck(
      Inode inode, PerInodeTable<?> table, ExpectedRows expected) {
    return switch (table.kind()) {
      case BLOCK_LIST -> () -> checkExtents(inode, expected);
      case METADATA -> () -> checkRowCount(inode, table, expected.countIn(table));
    };
  }

  /**
   * The rows of an inode that counts none are found by {@link #checkForOrphans}, without a scan.
   */
  private void checkRowCount(Inode inode, PerInodeTable<?> table, Count expected)
      throws IOException {
    if (table.rowCount(inode) == 0) {
      return;
    }
    long found = context.count(table.table(), inode.getId());
    context.require(
        expected.allows(found),
        "Inode %d counts %d %s, but has %d",
        inode.getId(),
        expected.rows(),
        table.pluralNoun(),
        found);
  }

  private void checkExtents(Inode file, ExpectedRows expected) throws IOException {
    Count wanted = expected.countIn(PerInodeTable.EXTENTS);
    if (!wanted.allowsAnyRow() && file.getExtentCount() == 0 && file.getLength() == 0) {
      return;
    }
    long id = file.getId();
    AtomicLong count = new AtomicLong();
    AtomicLong end = new AtomicLong();
    context.scan(
        NamespaceTables.EXTENTS,
        id,
        row -> {
          FileExtent extent = row.value();
          long index = Extents.indexOf(row);
          if (wanted.tolerance() == Tolerance.MORE && index >= wanted.rows()) {
            return;
          }
          if (wanted.tolerance() == Tolerance.FEWER && count.get() == 0 && index > 0) {
            count.set(index);
            end.set(extent.getOffset());
          }
          context.require(
              index == count.get() && extent.getOffset() == end.get(),
              "Extent %d of file %d does not follow the one before it",
              index,
              id);
          context.require(
              extent.getLength() > 0,
              "Extent %d of file %d has %d bytes",
              index,
              id,
              extent.getLength());
          context.require(
              extent.getReplication() == file.getReplication()
                  || index >= expected.replicationCheckedBelow(),
              "Extent %d of file %d asks for %d replicas, and the file for %d",
              index,
              id,
              extent.getReplication(),
              file.getReplication());
          count.incrementAndGet();
          end.set(Extents.endOf(extent));
        });
    long length = expected.length().orElse(file.getLength());
    context.require(
        wanted.allows(count.get())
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
  private void checkForOrphans(PerInodeTable<?> table) throws IOException {
    context.sweep(
        table.table(),
        row -> {
          Row<Inode> owner = context.entryOf(row.key().partition());
          if (owner != null && table.rowCount(owner.value()) > 0) {
            return;
          }
          UnfinishedJob job = owner == null ? null : jobAffecting(owner);
          context.require(
              owner != null
                  && job != null
                  && job.expectedRows(owner.value(), context).countIn(table).allowsAnyRow(),
              "Inode %d has a row in %s that it does not count",
              row.key().partition(),
              table);
        });
  }
}
