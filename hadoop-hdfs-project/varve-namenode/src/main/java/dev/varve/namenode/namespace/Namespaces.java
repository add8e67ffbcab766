package dev.varve.namenode.namespace;

import dev.varve.dal.Durability;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockReferences;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.IdSequence;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import java.io.IOException;
import java.time.Clock;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Function;
import org.apache.hadoop.conf.Configuration;

/**
 * Gives a piece of work a transaction, and a {@link Tree} or {@link Namespace} on it. Each NameNode
 * has one.
 */
public final class Namespaces {
  /** Work that only reads. It may run several times. */
  public interface Reading<T> {
    T run(Tree tree) throws IOException;
  }

  /** Work that changes the namespace. It may run several times. */
  public interface Writing<T> {
    T run(Namespace namespace) throws IOException;
  }

  private static final String SEQUENCE = "inodes";

  private final Hints hints = new Hints();
  private final AtomicBoolean knownFinalized = new AtomicBoolean();
  private final TransactionRunner runner;
  private final BlockReferences blocks;
  private final Clock clock;
  private final Clock calendar;
  private final NamespaceLimits limits;
  private final IdSequence inodeIds;
  private final Function<Namespace, NamespaceListener> listeners;

  /** The function gives each writing transaction a listener of its own. */
  public Namespaces(
      Configuration conf,
      TransactionRunner runner,
      BlockReferences blocks,
      Clock clock,
      Function<Namespace, NamespaceListener> listeners) {
    this.listeners = listeners;
    this.runner = runner;
    this.blocks = blocks;
    this.clock = clock;
    this.calendar = ClusterTime.of(clock).calendar();
    this.limits = new NamespaceLimits(conf);
    this.inodeIds = new IdSequence(runner, SEQUENCE, Tables.ROOT_ID + 1, clock);
  }

  /** Writes the root directory of a new file system. */
  public static void format(Transaction tx, String owner, String group, long now)
      throws StoreException {
    Key root = Key.of(Tables.ROOT_ID);
    tx.insert(
        Tables.ENTRIES,
        Tables.ROOT_ENTRY,
        Inode.newBuilder()
            .setId(Tables.ROOT_ID)
            .setType(InodeType.DIRECTORY)
            .setOwner(owner)
            .setGroup(group)
            .setMode(0755)
            .build());
    tx.insert(Tables.PLACES, root, Tables.place(Tables.ROOT_ENTRY));
    tx.insert(Tables.DIRECTORIES, root, Directory.newBuilder().setModificationTime(now).build());
  }

  /** Keeps new inodes clear of the ids that imported ones have. */
  public static void skipIdsThrough(Transaction tx, long lastId) {
    IdSequence.skipThrough(tx, SEQUENCE, lastId);
  }

  public IndexHints indexHints() {
    return hints.forIndex();
  }

  public TransactionRunner runner() {
    return runner;
  }

  /** Cluster time, for deadlines and ids. {@link Namespace#now} is the date. */
  public Clock clock() {
    return clock;
  }

  /**
   * Reads without locks, and runs the work again if the rows that it relied on have changed
   * meanwhile.
   */
  public <T> T read(Caller caller, Reading<T> work) throws IOException {
    ReadSet.Attempts attempts = new ReadSet.Attempts();
    return runner.read(
        tx -> validated(new Tree(tx, new ReadSet(tx, attempts), hints, caller), work));
  }

  /**
   * Changes the namespace in a transaction of its own, which runs again after an unknown outcome.
   */
  public <T> T write(ChangeOrigin origin, Writing<T> work) throws IOException {
    return write(origin, Durability.AWAITED, work);
  }

  public <T> T write(ChangeOrigin origin, Durability durability, Writing<T> work)
      throws IOException {
    return runner.write(tx -> writeIn(tx, origin, work), durability);
  }

  /** Changes the namespace as part of a transaction. */
  public <T> T writeIn(Transaction tx, ChangeOrigin origin, Writing<T> work) throws IOException {

    // Reads are settled here, as a lock's last holder may still be committing the rows that the
    // lock guards.
    Tree tree = new Tree(tx, null, hints, origin.caller());
    Journal journal = new Journal(tx, blocks, tree.catalog(), hints.forIndex());
    Namespace namespace =
        new Namespace(
            tree,
            origin,
            new Locker(tree, hints, origin.job()),
            journal,
            new DirectoryVersions(tx, knownFinalized),
            inodeIds,
            limits,
            calendar.millis(),
            listeners);
    T result = work.run(namespace);
    namespace.finish();

    return result;
  }

  /**
   * Runs the work and validates its reads, even if it threw: an error may rest on rows that have
   * changed.
   */
  private static <T> T validated(Tree tree, Reading<T> work) throws IOException {
    T result;
    try {
      result = work.run(tree);
    } catch (StoreException e) {
      throw e;
    } catch (IOException refusal) {
      tree.validate();
      throw refusal;
    }
    tree.validate();
    return result;
  }
}
