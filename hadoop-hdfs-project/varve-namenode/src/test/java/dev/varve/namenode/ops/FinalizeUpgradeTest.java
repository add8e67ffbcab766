package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Interleaving;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.Rule;
import org.junit.Test;

public class FinalizeUpgradeTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void writeUnderWayDoesNotDeadlockWithIt() throws Exception {
    SimulatedCluster cluster = clusters.steppedInOldestFormat();
    cluster.mkdirs("/a");
    Interleaving interleaving = clusters.store().interleaving();
    interleaving.atRandom(SimulatedClusterRule.seededRandom().nextLong());
    CountDownLatch holdsFormat = new CountDownLatch(1);
    Callable<Boolean> finalize =
        () -> {
          cluster.files().finalizeUpgrade();
          return cluster.files().upgradeStatus();
        };
    FutureTask<Boolean> finalized =
        new FutureTask<>(
            () ->
                interleaving.duringReads(
                    (next, held) -> {
                      if (!held.isEmpty()) {
                        holdsFormat.countDown();
                      }
                    },
                    finalize));
    AtomicBoolean begun = new AtomicBoolean();

    interleaving.duringReads(
        (next, held) -> {
          if (!held.isEmpty() && !begun.getAndSet(true)) {
            new Thread(finalized).start();
            assertThat(holdsFormat.await(1, TimeUnit.MINUTES)).isTrue();
          }
        },
        () -> cluster.files().delete("/a", false));

    assertThat(finalized.get(1, TimeUnit.MINUTES)).isTrue();
    assertThat(cluster.runner().retries()).as("attempts that timed out").isZero();
  }
}
