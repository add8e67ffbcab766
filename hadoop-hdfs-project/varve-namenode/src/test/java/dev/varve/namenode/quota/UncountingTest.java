package dev.varve.namenode.quota;

import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_DONT_SET;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.FaultyStore;
import dev.varve.dal.Interleaving;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.jobs.JobTables;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.junit.Rule;
import org.junit.Test;

/**
 * A large directory gets a temporary counter while it moves into or out of a directory with a
 * quota.
 */
public class UncountingTest {
  @Rule public final RigRule rigs = new RigRule();

  @Test
  public void refusalNamesTheQuotaEvenIfTheCounterCannotBeDropped() throws Exception {
    Rig rig = rigs.running();
    for (int i = 0; i <= Subtree.SMALL / 50; i++) {
      rig.mkdirs("/big/" + i + "/x".repeat(49));
    }
    rig.mkdirs("/q");
    rig.files().setQuota("/q", Subtree.SMALL, QUOTA_DONT_SET, null);
    FaultyStore store = rigs.store();
    Interleaving.ReadHook fillDiskOnceCounted =
        (next, held) -> {
          if (rig.countRows(Accounts.TABLE) == 2 && rig.countRows(JobTables.RUNNING) == 0) {
            store.setReadOnly(true);
          }
        };

    assertThatThrownBy(
            () ->
                store
                    .interleaving()
                    .duringReads(fillDiskOnceCounted, () -> rig.files().rename("/big", "/q/big")))
        .isInstanceOf(NSQuotaExceededException.class);

    assertThat(rig.countRows(Accounts.TABLE)).as("the counters that are left").isEqualTo(2);
    store.setReadOnly(false);
    rig.verify(RigRule.dice());
  }
}
