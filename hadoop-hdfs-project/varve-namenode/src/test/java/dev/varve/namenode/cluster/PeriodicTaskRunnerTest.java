package dev.varve.namenode.cluster;

import static com.google.common.base.Preconditions.checkState;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.Rule;
import org.junit.Test;

public class PeriodicTaskRunnerTest {
  private static final Duration PAUSE = Duration.ofMillis(1);

  @Rule public final TestStores stores = new TestStores();

  @Test
  public void tasksOutliveFailuresAndOnlyTheLeaderRunsItsOwn() throws Exception {
    TransactionRunner runner = new TransactionRunner(stores.open());
    Duration lease = Duration.ofHours(1);
    StoreMembership leader = StoreMembership.join(runner, "a:1", lease);
    ManualPeriodicTasks election = new ManualPeriodicTasks();
    StoreMembership follower = StoreMembership.join(runner, "b:1", lease);
    follower.schedule(election);
    AtomicInteger failures = new AtomicInteger();
    AtomicInteger led = new AtomicInteger();
    try (PeriodicTaskRunner periodicTasks = new PeriodicTaskRunner(follower)) {
      periodicTasks.schedule(
          PAUSE,
          "failing",
          () -> {
            checkState(failures.incrementAndGet() > 1, "a bug");
            throw new IOException("an outage");
          });
      periodicTasks.scheduleOnLeader(PAUSE, "leading", led::incrementAndGet);
      periodicTasks.start();
      Await.until("the task has failed often", () -> failures.get() > 20);
      assertThat(led).hasValue(0);

      leader.close();
      election.runAll();
      Await.until("the new leader runs its task", () -> led.get() > 0);
    }
  }
}
