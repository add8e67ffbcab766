package dev.varve.namenode;

import dev.varve.dal.FaultyStore;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.security.PrivilegedExceptionAction;
import java.util.Random;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.security.UserGroupInformation;
import org.junit.rules.ExternalResource;

/** A {@link SimulatedCluster} for each test, on a fresh store. */
public final class SimulatedClusterRule extends ExternalResource {
  public final Configuration conf = SimulatedCluster.configuration();

  private final TestStores stores = new TestStores();
  private FaultyStore store;
  private SimulatedCluster cluster;

  public SimulatedCluster stepped() throws IOException {
    cluster = SimulatedCluster.stepped(open(), conf);
    return cluster;
  }

  /** A stepped cluster on a given back end, whichever the other tests run on. */
  public SimulatedCluster steppedOn(Store empty) throws IOException {
    store = new FaultyStore(empty, 0);
    cluster = SimulatedCluster.stepped(store, conf);
    return cluster;
  }

  /** A stepped cluster whose upgrade has not been finalized. */
  public SimulatedCluster steppedInOldestFormat() throws IOException {
    cluster = SimulatedCluster.stepped(inOldestFormat(open(), conf), conf);
    return cluster;
  }

  public SimulatedCluster runningInOldestFormat() throws IOException {
    cluster = SimulatedCluster.running(inOldestFormat(open(), conf), conf);
    return cluster;
  }

  /** Writes an empty file system whose upgrade has not been finalized. */
  public static Store inOldestFormat(Store opened, Configuration conf) throws IOException {
    TestClock clock = new TestClock();
    new TransactionRunner(opened)
        .update(
            tx -> {
              FileSystemIdentity.generate(clock).insert(tx, FormatVersion.OLDEST);
              FSNamesystem.formatAsOldest(tx, conf, clock);
            });
    return opened;
  }

  /**
   * A cluster whose threads see each other's commits row by row, and get between the batches of
   * scans.
   */
  public SimulatedCluster running() throws IOException {
    cluster = SimulatedCluster.running(open(), conf);
    store.interleaving().atRandom(seededRandom().nextLong());
    return cluster;
  }

  public FaultyStore store() {
    return store;
  }

  /** A generator whose seed is printed, and is set by {@code -Dseed=N}. */
  public static Random seededRandom() {
    long seed = Long.getLong("seed", 1);
    System.out.println("seed " + seed);
    return new Random(seed);
  }

  /** Makes calls as an ordinary user, whose one group has the same name. */
  public static <T> T as(String user, PrivilegedExceptionAction<T> calls) throws Exception {
    return UserGroupInformation.createUserForTesting(user, new String[] {user}).doAs(calls);
  }

  private FaultyStore open() throws IOException {
    store = new FaultyStore(stores.open(), 0);
    return store;
  }

  @Override
  protected void after() {
    try (stores) {
      if (cluster != null) {
        cluster.close();
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
