package dev.varve.namenode.namespace;

import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockReferences;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.IdGenerator;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.undolog.ListingIndexHints;
import dev.varve.namenode.undolog.UndoRecorder;
import java.io.IOException;
import java.time.Clock;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import org.apache.hadoop.conf.Configuration;

/**
 * Gives a piece of work a transaction, and a {@link NamespaceReader} or {@link NamespaceWriter} on
 * it. Each NameNode has one.
 */
public final class NamespaceRunner {
  /** Work that only reads. It may run several times. */
  public interface ReadBody<T> {
    T run(NamespaceReader reader) throws IOException;
  }

  /** Work that changes the namespace. It may run several times. */
  public interface WriteBody<T> {
    T run(NamespaceWriter namespace) throws IOException;
  }

  private static final String SEQUENCE = "inodes";

  private final InodeHintCache hints = new InodeHintCache();
  private final AtomicBoolean knownFinalized = new AtomicBoolean();
  private final TransactionRunner runner;
  private final BlockReferences blocks;
  private final Clock clock;
  private final Clock calendar;
  private final NamespaceLimits limits;
  private final IdGenerator inodeIds;
  private final Runnable onWrite;
  private final Function<NamespaceWriter, NamespaceListener> listenerFactory;

  /** The function gives each writing transaction a listener of its own. */
  public NamespaceRunner(
      Configuration conf,
      TransactionRunner runner,
      BlockReferences blocks,
      Clock clock,
      Function<NamespaceWriter, NamespaceListener> listenerFactory) {
    this(conf, runner, blocks, clock, listenerFactory, () -> {});
  }

  /**
   * The same, with an action that runs as each writing transaction begins and after it has
   * committed.
   */
  public NamespaceRunner(
      Configuration conf,
      TransactionRunner runner,
      BlockReferences blocks,
      Clock clock,
      Function<NamespaceWriter, NamespaceListener> listenerFactory,
      Runnable onWrite) {
    this.onWrite = onWrite;
    this.listenerFactory = listenerFactory;
    this.runner = runner;
    this.blocks = blocks;
    this.clock = clock;
    this.calendar = ClusterTime.of(clock).calendar();
    this.limits = new NamespaceLimits(conf);
    this.inodeIds = new IdGenerator(runner, SEQUENCE, NamespaceTables.ROOT_INODE_ID + 1, clock);
  }

  /** Writes the root directory of a new file system. */
  public static void format(Transaction tx, String owner, String group, long now)
      throws StoreException {
    Key root = Key.of(NamespaceTables.ROOT_INODE_ID);
    tx.insert(
        NamespaceTables.ENTRIES,
        NamespaceTables.ROOT_ENTRY_KEY,
        Inode.newBuilder()
            .setId(NamespaceTables.ROOT_INODE_ID)
            .setType(InodeType.DIRECTORY)
            .setOwner(owner)
            .setGroup(group)
            .setMode(0755)
            .build());
    tx.insert(
        NamespaceTables.LOCATIONS,
        root,
        NamespaceTables.locationOf(NamespaceTables.ROOT_ENTRY_KEY));
    tx.insert(
        NamespaceTables.DIRECTORIES, root, Directory.newBuilder().setModificationTime(now).build());
  }

  /** Keeps new inodes clear of the ids that imported ones have. */
  public static void skipIdsThrough(Transaction tx, long lastId) {
    IdGenerator.markUsedUpTo(tx, SEQUENCE, lastId);
  }

  public ListingIndexHints indexHints() {
    return hints.indexHints();
  }

  public TransactionRunner runner() {
    return runner;
  }

  /** Cluster time, for deadlines and ids. {@link NamespaceWriter#now} is the date. */
  public Clock clock() {
    return clock;
  }

  /**
   * Reads without locks, and runs the work again if the rows that it relied on have changed
   * meanwhile.
   */
  public <T> T read(Caller caller, ReadBody<T> work) throws IOException {
    ReadSet.Attempts attempts = new ReadSet.Attempts();
    return runner.read(
        tx -> validated(new NamespaceReader(tx, new ReadSet(tx, attempts), hints, caller), work));
  }

  /**
   * Changes the namespace in a transaction of its own, which runs again after an unknown outcome.
   */
  public <T> T write(ChangeOrigin origin, WriteBody<T> work) throws IOException {
    return write(origin, DurabilityPolicy.BLOCKING, work);
  }

  public <T> T write(ChangeOrigin origin, DurabilityPolicy durability, WriteBody<T> work)
      throws IOException {
    return runner.write(tx -> writeIn(tx, origin, work), durability);
  }

  /** Changes the namespace as part of a transaction. */
  public <T> T writeIn(Transaction tx, ChangeOrigin origin, WriteBody<T> work) throws IOException {

    onWrite.run(); // A commit of unknown outcome runs no action afterwards.
    tx.afterCommit(onWrite);
    // Reads are settled here, as a lock's last holder may still be committing the rows that the
    // lock guards.
    NamespaceReader reader = new NamespaceReader(tx, null, hints, origin.caller());
    UndoRecorder undoRecorder = new UndoRecorder(tx, blocks, reader.catalog(), hints.indexHints());
    NamespaceWriter namespace =
        new NamespaceWriter(
            reader,
            origin,
            new PathLocker(reader, hints, origin.job()),
            undoRecorder,
            new DirectoryUpdater(reader, undoRecorder, knownFinalized),
            inodeIds,
            limits,
            calendar.millis(),
            listenerFactory);
    T result = work.run(namespace);
    namespace.finish();

    return result;
  }

  /**
   * Runs the work and validates its reads, even if it threw: an error may rest on rows that have
   * changed.
   */
  private static <T> T validated(NamespaceReader reader, ReadBody<T> work) throws IOException {
    T result;
    try {
      result = work.run(reader);
    } catch (StoreException e) {
      throw e;
    } catch (IOException refusal) {
      reader.validate();
      throw refusal;
    }
    reader.validate();
    return result;
  }
}
