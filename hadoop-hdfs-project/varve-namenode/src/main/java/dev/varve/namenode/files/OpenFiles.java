package dev.varve.namenode.files;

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
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.LiveState;
import dev.varve.namenode.namespace.rows.Writer;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import java.util.function.UnaryOperator;
import java.util.stream.IntStream;

/** Which files have a writer, and how a locked file gains and loses one. */
public final class OpenFiles {
  /** Keyed by inode, in a few partitions. */
  public static final Table<Empty> TABLE = Table.declare(600, "open_files", Empty.parser());

  private static final int STRIPES = 16;

  private final Blocks blocks;
  private final Clock clock;

  public OpenFiles(Blocks blocks, Clock clock) {
    this.blocks = blocks;
    this.clock = clock;
  }

  /** The lowest ids of open files above the given one. Some may be in hidden trees. */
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
  }

  /** Closes a file none of whose blocks is being written. */
  public void close(Namespace namespace, Node file) throws StoreException {
    namespace.setModificationTime(file, namespace.now());
    release(namespace, file);
  }

  /** Takes the file from its writer, if it has one, at the length last reported. */
  public void revoke(Namespace namespace, Node file) throws IOException {
    long block = file.live().getWriter().getBlockId();
    if (block != 0) {
      blocks.abandon(namespace.tx(), file.id(), block);
    }
    if (file.isOpen()) {
      release(namespace, file);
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
    Writer writer = file.live().getWriter();
    FileExtent before =
        file.inode().getLength() > writer.getBlockOffset() ? Extents.last(file) : null;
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
    namespace.write(file, Tables.EXTENTS, Tables.extent(file.id(), index), before, after);
    namespace.update(
        file,
        inode ->
            inode
                .setExtentCount(after == null ? index : index + 1)
                .setLength(writer.getBlockOffset() + blockLength));
  }

  private static void release(Namespace namespace, Node file) throws StoreException {
    namespace.updateLive(file, LiveState.Builder::clearWriter);
    namespace.tx().delete(TABLE, key(file.id()));
  }
}
