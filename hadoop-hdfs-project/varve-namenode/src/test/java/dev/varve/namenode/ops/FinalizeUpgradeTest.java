package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Interleaving;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import java.util.concurrent.Callable;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import org.junit.Rule;
import org.junit.Test;

public class FinalizeUpgradeTest {
  @Rule public final RigRule rigs = new RigRule();

  @Test
  public void writeUnderWayDoesNotDeadlockWithIt() throws Exception {
    Rig rig = rigs.steppedInOldestFormat();
    rig.mkdirs("/a");
    Interleaving interleaving = rigs.store().interleaving();
    interleaving.atRandom(RigRule.dice().nextLong());
    CountDownLatch holdsFormat = new CountDownLatch(1);
    Callable<Boolean> finalize =
        () -> {
          rig.files().finalizeUpgrade();
          return rig.files().upgradeStatus();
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
        () -> rig.files().delete("/a", false));

    assertThat(finalized.get(1, TimeUnit.MINUTES)).isTrue();
    assertThat(rig.runner().retries()).as("attempts that timed out").isZero();
  }
}
