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

/** A {@link Rig} for each test, on a fresh store. */
public final class RigRule extends ExternalResource {
  public final Configuration conf = Rig.configuration();

  private final TestStores stores = new TestStores();
  private FaultyStore store;
  private Rig rig;

  public Rig stepped() throws IOException {
    rig = Rig.stepped(open(), conf);
    return rig;
  }

  /** A stepped one on a given back end, whichever the other tests run on. */
  public Rig steppedOn(Store empty) throws IOException {
    store = new FaultyStore(empty, 0);
    rig = Rig.stepped(store, conf);
    return rig;
  }

  /** A stepped one whose upgrade has not been finalized. */
  public Rig steppedInOldestFormat() throws IOException {
    rig = Rig.stepped(inOldestFormat(open(), conf), conf);
    return rig;
  }

  public Rig runningInOldestFormat() throws IOException {
    rig = Rig.running(inOldestFormat(open(), conf), conf);
    return rig;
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

  /** Its threads see each other's commits row by row, and get between the batches of scans. */
  public Rig running() throws IOException {
    rig = Rig.running(open(), conf);
    store.interleaving().atRandom(dice().nextLong());
    return rig;
  }

  public FaultyStore store() {
    return store;
  }

  /** Dice whose seed is printed, and is set by {@code -Dseed=N}. */
  public static Random dice() {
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
      if (rig != null) {
        rig.close();
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
