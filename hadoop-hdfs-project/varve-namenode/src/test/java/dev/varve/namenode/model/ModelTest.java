package dev.varve.namenode.model;

import dev.varve.dal.FaultyStore;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.cluster.TestStores;
import java.util.Random;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.junit.Rule;
import org.junit.Test;

/**
 * Random histories against a naive model, with jobs stepped in between, NameNodes replaced, and
 * commits that fail or lose their replies. {@code -Dseed=N -Dhistories=M} repeats or lengthens a
 * run.
 */
public class ModelTest {
  private static final int OPERATIONS = 150;

  @Rule public final TestStores stores = new TestStores();
  @Rule public final TestStores servers = TestStores.forManyProcesses();

  @Test
  public void snapshotsNeverChangeAndNothingIsLostOrLeaked() throws Exception {
    play(stores, Integer.getInteger("histories", 25));
  }

  @Test
  public void theSameHoldsOnADatabaseServer() throws Exception {
    play(servers, 2);
  }

  private static void play(TestStores stores, int histories) throws Exception {
    long first = Long.getLong("seed", 1);
    System.out.println("seed " + first);
    for (long seed = first; seed < first + histories; seed++) {
      check(stores, seed);
    }
  }

  private static void check(TestStores stores, long seed) throws Exception {
    Random random = new Random(seed);
    Configuration conf = SimulatedCluster.configuration();
    conf.setInt(FSNamesystem.JOB_BATCH_KEY, 1 + random.nextInt(6));
    conf.setInt(DFSConfigKeys.DFS_LIST_LIMIT, 2);
    boolean hasChunks = seed % 2 == 0;
    conf.setInt(DFSConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY, hasChunks ? 4 : 1);
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT, 1 << random.nextInt(8));
    try (FaultyStore store = new FaultyStore(stores.open(), seed);
        SimulatedCluster cluster =
            SimulatedCluster.stepped(
                seed % 3 == 0 ? SimulatedClusterRule.inOldestFormat(store, conf) : store, conf)) {
      if (hasChunks) {
        cluster.allowRelays();
      }
      store.failCommitsAtRandom(0.02);
      RandomHistory history = new RandomHistory(cluster, random);
      try {
        history.run(OPERATIONS);
      } catch (Exception | AssertionError e) {
        System.out.println(history.describeOps());
        throw new AssertionError("The history of seed " + seed + " failed", e);
      }
    }
  }
}
