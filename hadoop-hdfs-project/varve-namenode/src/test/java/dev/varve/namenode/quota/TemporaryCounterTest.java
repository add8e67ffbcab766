package dev.varve.namenode.quota;

import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_DONT_SET;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.FaultyStore;
import dev.varve.dal.Interleaving;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.jobs.JobTables;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.junit.Rule;
import org.junit.Test;

/**
 * A large directory gets a temporary counter while it moves into or out of a directory with a
 * quota.
 */
public class TemporaryCounterTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void refusalNamesTheQuotaEvenIfTheCounterCannotBeDropped() throws Exception {
    SimulatedCluster cluster = clusters.running();
    for (int i = 0; i <= SubtreeUsage.MAX_WALKED_INODES / 50; i++) {
      cluster.mkdirs("/big/" + i + "/x".repeat(49));
    }
    cluster.mkdirs("/q");
    cluster.files().setQuota("/q", SubtreeUsage.MAX_WALKED_INODES, QUOTA_DONT_SET, null);
    FaultyStore store = clusters.store();
    Interleaving.ReadHook fillDiskOnceCounted =
        (next, held) -> {
          if (cluster.countRows(UsageCounterUpdater.TABLE) == 2
              && cluster.countRows(JobTables.RUNNING) == 0) {
            store.setReadOnly(true);
          }
        };

    assertThatThrownBy(
            () ->
                store
                    .interleaving()
                    .duringReads(
                        fillDiskOnceCounted, () -> cluster.files().rename("/big", "/q/big")))
        .isInstanceOf(NSQuotaExceededException.class);

    assertThat(cluster.countRows(UsageCounterUpdater.TABLE))
        .as("the counters that are left")
        .isEqualTo(2);
    store.setReadOnly(false);
    cluster.verify(SimulatedClusterRule.seededRandom());
  }
}
