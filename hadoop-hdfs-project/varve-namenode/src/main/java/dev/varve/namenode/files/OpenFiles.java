package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.Range;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Writer;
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
public final class OpenFiles {
  /** Keyed by inode, in a few partitions. */
  public static final Table<Empty> TABLE = Table.declare(600, "open_files", Empty.parser());

  private static final int STRIPES = 16;
  private static final int PAGE = 1_000;

  private final Blocks blocks;
  private final Clock clock;

  public OpenFiles(Blocks blocks, Clock clock) {
    this.blocks = blocks;
    this.clock = clock;
  }

  /** The lowest ids of open files above the given id. Some may be in detached trees. */
  public static List<Long> after(Transaction tx, long inode, int limit) throws StoreException {
    List<Range> stripes =
        IntStream.range(0, STRIPES)
            .mapToObj(
                stripe -> Range.prefix(Key.of(stripe), limit).after(Key.of(stripe).add(inode)))
            .toList();
    return tx.scanAll(TABLE, stripes, Visibility.SETTLED).stream()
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
  public static List<Long> candidatesWithin(Transaction tx, Node top, int limit)
      throws StoreException {
    if (hasExactCandidates(top)) {
      return nextCandidates(tx, top, 0, limit);
    }
    List<Long> all = new ArrayList<>();
    List<Long> page;
    do {
      long reached = all.isEmpty() ? 0 : all.get(all.size() - 1);
      page = nextCandidates(tx, top, reached, Math.min(limit - all.size(), PAGE));
      all.addAll(page);
    } while (page.size() == PAGE && all.size() < limit);
    return all;
  }

  /** Those of the inodes that are open, and are the given one or lie beneath it. */
  public static List<Node> within(Tree tree, Node top, List<Long> ids) throws StoreException {
    tree.prefetchInodes(ids);
    List<Node> files = new ArrayList<>();
    for (long id : ids) {
      Node file = tree.find(id);
      if (file != null && file.isOpen() && file.isWithin(top.id())) {
        files.add(file);
      }
    }
    return files;
  }

  public static Key key(long inode) {
    return Key.of(inode % STRIPES).add(inode);
  }

  public void open(Namespace namespace, Node file, String holder) throws StoreException {
    Writer.Builder writer =
        Writer.newBuilder()
            .setHolder(holder)
            .setUser(namespace.caller().user())
            .setMachine(namespace.caller().machine())
            .setOpenedAt(clock.millis());
    namespace.updateLive(file, live -> live.setWriter(writer));
    namespace.tx().put(TABLE, key(file.id()), Empty.getDefaultInstance());
    OpenFileIndex.add(namespace.tx(), file);
  }

  /** Closes a file none of whose blocks is being written. */
  public void close(Namespace namespace, Node file) throws StoreException {
    namespace.setModificationTime(file, namespace.now());
    release(namespace, file);
  }

  /** Ends the lease of the file's writer, if it has one, keeping the length last reported. */
  public void revoke(Namespace namespace, Node file) throws IOException {
    long block = file.live().getWriter().getBlockId();
    if (block != 0) {
      blocks.abandon(namespace.tx(), file.id(), block);
    }
    if (file.isOpen()) {
      release(namespace, file);
    }
  }

  /**
   * Does {@link #revoke} for the next batch of open files within a frozen and locked inode.
   *
   * @param cursor 0, or what the last call returned
   * @return nothing once no open file is left
   */
  public OptionalLong revokeWithin(Namespace namespace, Node top, long cursor, int limit)
      throws IOException {
    // Revoked files leave the index, so only the list of all open files needs a cursor.
    boolean isExact = hasExactCandidates(top);
    List<Long> page = nextCandidates(namespace.tx(), top, cursor, limit);
    List<Node> files = within(namespace.tree(), top, page);
    if (isExact && files.size() < page.size()) {
      throw new StoreException("The index of open files has wrong rows beneath " + top.path());
    }
    for (Node file : files) {
      revoke(namespace, file);
    }
    return page.size() < limit
        ? OptionalLong.empty()
        : OptionalLong.of(isExact ? cursor : page.get(limit - 1));
  }

  /** Records flushed lengths, by block id, as the writers of the locked files would report them. */
  public void reportFlushed(Namespace namespace, List<Node> files, Map<Long, Long> lengths)
      throws StoreException {
    List<Node> grown =
        files.stream()
            .filter(
                file ->
                    lengths.getOrDefault(file.live().getWriter().getBlockId(), 0L)
                        > reportedLength(file))
            .toList();
    Map<Key, FileExtent> extents =
        namespace
            .tree()
            .live()
            .present(
                Tables.EXTENTS,
                grown.stream()
                    .filter(file -> reportedLength(file) > 0)
                    .map(OpenFiles::lastExtentKey)
                    .toList());
    for (Node file : grown) {
      long block = file.live().getWriter().getBlockId();
      long length = requireNonNull(lengths.get(block));
      blocks.report(namespace.tx(), block, length);
      report(
          namespace,
          file,
          reportedLength(file) > 0 ? requireNonNull(extents.get(lastExtentKey(file))) : null,
          length);
    }
  }

  static void updateWriter(Namespace namespace, Node file, UnaryOperator<Writer.Builder> change)
      throws StoreException {
    namespace.updateLive(file, live -> live.setWriter(change.apply(live.getWriter().toBuilder())));
  }

  /**
   * Records the length of the block being written, which makes those bytes part of the file. A
   * recovery may find fewer than were reported before, or none.
   */
  static void report(Namespace namespace, Node file, long blockLength) throws StoreException {
    report(namespace, file, reportedLength(file) > 0 ? Extents.last(file) : null, blockLength);
  }

  private static void report(
      Namespace namespace, Node file, @Nullable FileExtent before, long blockLength)
      throws StoreException {
    Writer writer = file.live().getWriter();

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
    namespace.write(file, PerInodeTable.EXTENTS, Tables.extent(file.id(), index), before, after);
    namespace.update(
        file,
        inode ->
            inode
                .setExtentCount(after == null ? index : index + 1)
                .setLength(writer.getBlockOffset() + blockLength));
  }

  /** Whether every candidate is an open file within the inode. */
  private static boolean hasExactCandidates(Node top) {
    return !top.isDirectory() || OpenFileIndex.isExactFor(top);
  }

  /**
   * Exact candidates always start at the first. Otherwise, the open files above the cursor's id.
   */
  private static List<Long> nextCandidates(Transaction tx, Node top, long cursor, int limit)
      throws StoreException {
    if (!hasExactCandidates(top)) {
      return after(tx, cursor, limit);
    }
    if (top.isDirectory()) {
      return OpenFileIndex.beneath(tx, top, limit);
    }
    return top.isOpen() ? List.of(top.id()) : List.of();
  }

  /** The length last reported for the block that is being written. */
  private static long reportedLength(Node file) {
    return file.inode().getLength() - file.live().getWriter().getBlockOffset();
  }

  private static Key lastExtentKey(Node file) {
    return Tables.extent(file.id(), file.inode().getExtentCount() - 1);
  }

  private static void release(Namespace namespace, Node file) throws StoreException {
    namespace.updateLive(file, LiveState.Builder::clearWriter);
    namespace.tx().delete(TABLE, key(file.id()));
    OpenFileIndex.remove(namespace.tx(), file);
  }
}
