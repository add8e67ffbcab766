package dev.varve.namenode.verify;

import com.google.protobuf.MessageLite;
import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.namenode.files.Extents;
import dev.varve.namenode.files.OpenFileIndex;
import dev.varve.namenode.files.OpenFiles;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.ToIntFunction;

/** An inode has the extents and attributes that it counts, and is listed if it is open. */
final class FileChecks {
  private final Inspection inspection;

  FileChecks(Inspection inspection) {
    this.inspection = inspection;
  }

  void run() throws IOException {
    inspection.sweep(Tables.ENTRIES, row -> checkInode(row.value()));
    checkOwners(Tables.EXTENTS, Inode::getExtentCount);
    checkOwners(Tables.XATTRS, Inode::getXattrCount);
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
    if (root == null || root.getLive().getOpenFileIndexJobs() != 0 || inspection.hasProblems()) {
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

  private void checkInode(Inode inode) throws IOException {
    long id = inode.getId();
    if (inode.getExtentCount() != 0 || inode.getLength() != 0) {
      checkExtents(inode);
    }
    long attributes = inode.getXattrCount() == 0 ? 0 : inspection.count(Tables.XATTRS, id);
    inspection.require(
        attributes == inode.getXattrCount(),
        "Inode %d counts %d extended attributes, but has %d",
        id,
        inode.getXattrCount(),
        attributes);
    inspection.require(
        !inode.getLive().hasWriter() || inspection.exists(OpenFiles.TABLE, OpenFiles.key(id)),
        "File %d has a writer, but is not listed as open",
        id);
  }

  private void checkExtents(Inode file) throws IOException {
    long id = file.getId();
    AtomicLong count = new AtomicLong();
    AtomicLong end = new AtomicLong();
    inspection.scan(
        Tables.EXTENTS,
        id,
        row -> {
          FileExtent extent = row.value();
          long index = Extents.indexOf(row);
          inspection.require(
              index == count.get() && extent.getOffset() == end.get(),
              "Extent %d of file %d does not follow the one before it",
              index,
              id);
          inspection.require(
              extent.getLength() > 0 && extent.getLength() <= file.getBlockSize(),
              "Extent %d of file %d has %d bytes",
              index,
              id,
              extent.getLength());
          inspection.require(
              extent.getReplication() == file.getReplication(),
              "Extent %d of file %d asks for %d replicas, and the file for %d",
              index,
              id,
              extent.getReplication(),
              file.getReplication());
          count.incrementAndGet();
          end.set(Extents.endOf(extent));
        });
    inspection.require(
        count.get() == file.getExtentCount() && end.get() == file.getLength(),
        "File %d should have %d bytes in %d extents, but has %d in %d",
        id,
        file.getLength(),
        file.getExtentCount(),
        end.get(),
        count.get());
  }

  /** The rows of an owner that counts some have been checked with it. */
  private <V extends MessageLite> void checkOwners(Table<V> table, ToIntFunction<Inode> counted)
      throws IOException {
    inspection.sweep(
        table,
        row -> {
          Inode owner = inspection.inode(row.key().partition());
          inspection.require(
              owner != null && counted.applyAsInt(owner) > 0,
              "Inode %d has a row in %s that it does not count",
              row.key().partition(),
              table);
        });
  }
}
