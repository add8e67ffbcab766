package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.inode.rows.LiveState;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.time.Clock;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/** Tracks the files under construction: opens and closes them, and records their lengths. */
public final class OpenFileManager {
  /** Keyed by inode, in a few partitions. */
  public static final Table<Empty> TABLE = Table.declare(600, "open_files", Empty.parser());

  private static final int PARTITIONS = 16;
  private static final int PAGE_SIZE = 1_000;

  private final BlockManager blockManager;
  private final Clock clock;

  public OpenFileManager(BlockManager blockManager, Clock clock) {
    this.blockManager = blockManager;
    this.clock = clock;
  }

  /** The lowest ids of open files above the given id. Some may be in detached trees. */
  public static List<Long> idsAfter(Transaction tx, long inode, int limit) throws StoreException {
    List<KeyRange> partitions =
        IntStream.range(0, PARTITIONS)
            .mapToObj(
                partition ->
                    KeyRange.prefix(Key.of(partition), limit).after(Key.of(partition).add(inode)))
            .toList();
    return tx.scanAll(TABLE, partitions, Visibility.SETTLED).stream()
        .flatMap(List::stream)
        .map(row -> row.key().columns().nextLong())
        .sorted()
        .limit(limit)
        .toList();
  }

  /**
   * Up to {@code limit} ids that, unless cut off by the limit, include all open files within a
   * locked inode. Where the index is exact for the inode there are no others; otherwise they are
   * the ids of all open files.
   */
  public static List<Long> candidatesWithin(Transaction tx, ResolvedInode top, int limit)
      throws StoreException {
    if (hasExactCandidates(top)) {
      return nextCandidates(tx, top, 0, limit);
    }
    List<Long> all = new ArrayList<>();
    List<Long> page;
    do {
      long reached = all.isEmpty() ? 0 : all.get(all.size() - 1);
      page = nextCandidates(tx, top, reached, Math.min(limit - all.size(), PAGE_SIZE));
      all.addAll(page);
    } while (page.size() == PAGE_SIZE && all.size() < limit);
    return all;
  }

  /** Those of the inodes that are open, and are the given one or lie beneath it. */
  public static List<ResolvedInode> filterOpenWithin(
      NamespaceReader reader, ResolvedInode top, List<Long> ids) throws StoreException {
    reader.prefetchInodes(ids);
    List<ResolvedInode> files = new ArrayList<>();
    for (long id : ids) {
      ResolvedInode file = reader.findById(id);
      if (file != null && file.isUnderConstruction() && file.isWithin(top.id())) {
        files.add(file);
      }
    }
    return files;
  }

  public static Key key(long inode) {
    return Key.of(inode % PARTITIONS).add(inode);
  }

  public void open(NamespaceWriter namespace, ResolvedInode file, String holder)
      throws StoreException {
    FileUnderConstruction.Builder writer =
        FileUnderConstruction.newBuilder()
            .setHolder(holder)
            .setUser(namespace.caller().user())
            .setMachine(namespace.caller().clientMachine())
            .setOpenedAt(clock.millis());
    namespace.updateLive(file, live -> live.setWriter(writer));
    namespace.tx().put(TABLE, key(file.id()), Empty.getDefaultInstance());
    OpenFileIndex.add(namespace.tx(), file);
  }

  /** Closes a file none of whose blocks is being written. */
  public void close(NamespaceWriter namespace, ResolvedInode file) throws StoreException {
    namespace.setModificationTime(file, namespace.now());
    removeWriter(namespace, file);
  }

  /** Ends the lease of the file's writer, if it has one, keeping the length last reported. */
  public void revokeLease(NamespaceWriter namespace, ResolvedInode file) throws IOException {
    long block = file.liveState().getWriter().getBlockId();
    if (block != 0) {
      blockManager.abandonBlock(namespace.tx(), file.id(), block);
    }
    if (file.isUnderConstruction()) {
      removeWriter(namespace, file);
    }
  }

  /**
   * Does {@link #revokeLease} for the next batch of open files within a frozen and locked inode.
   *
   * @param cursor 0, or what the last call returned
   * @return nothing once no open file is left
   */
  public OptionalLong revokeLeasesWithin(
      NamespaceWriter namespace, ResolvedInode top, long cursor, int limit) throws IOException {
    // Revoked files leave the index, so only the list of all open files needs a cursor.
    boolean isExact = hasExactCandidates(top);
    List<Long> page = nextCandidates(namespace.tx(), top, cursor, limit);
    List<ResolvedInode> files = filterOpenWithin(namespace.reader(), top, page);
    if (isExact && files.size() < page.size()) {
      throw new StoreException("The index of open files has wrong rows beneath " + top.path());
    }
    for (ResolvedInode file : files) {
      revokeLease(namespace, file);
    }
    return page.size() < limit
        ? OptionalLong.empty()
        : OptionalLong.of(isExact ? cursor : page.get(limit - 1));
  }

  /** Records flushed lengths, by block id, as the writers of the locked files would report them. */
  public void recordFlushedLengths(
      NamespaceWriter namespace, List<ResolvedInode> files, Map<Long, Long> lengths)
      throws StoreException {
    List<ResolvedInode> grown =
        files.stream()
            .filter(
                file ->
                    lengths.getOrDefault(file.liveState().getWriter().getBlockId(), 0L)
                        > reportedLength(file))
            .toList();
    Map<Key, FileExtent> extents =
        namespace
            .reader()
            .live()
            .readExisting(
                NamespaceTables.EXTENTS,
                grown.stream()
                    .filter(file -> reportedLength(file) > 0)
                    .map(OpenFileManager::lastExtentKey)
                    .toList());
    for (ResolvedInode file : grown) {
      long block = file.liveState().getWriter().getBlockId();
      long length = requireNonNull(lengths.get(block));
      blockManager.recordReportedLength(namespace.tx(), block, length);
      recordBlockLength(
          namespace,
          file,
          reportedLength(file) > 0 ? requireNonNull(extents.get(lastExtentKey(file))) : null,
          length);
    }
  }

  static void updateWriter(
      NamespaceWriter namespace,
      ResolvedInode file,
      UnaryOperator<FileUnderConstruction.Builder> change)
      throws StoreException {
    namespace.updateLive(file, live -> live.setWriter(change.apply(live.getWriter().toBuilder())));
  }

  /**
   * Records the length of the block being written, which makes those bytes part of the file. A
   * recovery may find fewer than were reported before, or none.
   */
  static void recordBlockLength(NamespaceWriter namespace, ResolvedInode file, long blockLength)
      throws StoreException {
    recordBlockLength(
        namespace, file, reportedLength(file) > 0 ? Extents.last(file) : null, blockLength);
  }

  private static void recordBlockLength(
      NamespaceWriter namespace, ResolvedInode file, @Nullable FileExtent before, long blockLength)
      throws StoreException {
    FileUnderConstruction writer = file.liveState().getWriter();

    int index = file.inode().getExtentCount() - (before == null ? 0 : 1);
    FileExtent after =
        blockLength == 0
            ? null
            : FileExtent.newBuilder()
                .setBlockId(writer.getBlockId())
                .setOffset(writer.getBlockOffset())
                .setLength(blockLength)
                .setReplication(file.inode().getReplication())
                .build();
    namespace.write(
        file, PerInodeTable.EXTENTS, NamespaceTables.extentKey(file.id(), index), before, after);
    namespace.update(
        file,
        inode ->
            inode
                .setExtentCount(after == null ? index : index + 1)
                .setLength(writer.getBlockOffset() + blockLength));
  }

  /** Whether every candidate is an open file within the inode. */
  private static boolean hasExactCandidates(ResolvedInode top) {
    return !top.isDirectory() || OpenFileIndex.isExactFor(top);
  }

  /**
   * Exact candidates always start at the first. Otherwise, the open files above the cursor's id.
   */
  private static List<Long> nextCandidates(
      Transaction tx, ResolvedInode top, long cursor, int limit) throws StoreException {
    if (!hasExactCandidates(top)) {
      return idsAfter(tx, cursor, limit);
    }
    if (top.isDirectory()) {
      return OpenFileIndex.filesBeneath(tx, top, limit);
    }
    return top.isUnderConstruction() ? List.of(top.id()) : List.of();
  }

  /** The length last reported for the block that is being written. */
  private static long reportedLength(ResolvedInode file) {
    return file.inode().getLength() - file.liveState().getWriter().getBlockOffset();
  }

  private static Key lastExtentKey(ResolvedInode file) {
    return NamespaceTables.extentKey(file.id(), file.inode().getExtentCount() - 1);
  }

  private static void removeWriter(NamespaceWriter namespace, ResolvedInode file)
      throws StoreException {
    namespace.updateLive(file, LiveState.Builder::clearWriter);
    namespace.tx().delete(TABLE, key(file.id()));
    OpenFileIndex.remove(namespace.tx(), file);
  }
}
