package dev.varve.namenode.blocks.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Clock;
import java.time.Duration;
import java.util.concurrent.FutureTask;
import org.junit.Test;

public class FullReportSchedulerTest {
  @Test(timeout = 30_000)
  public void aWaitingHeartbeatGetsTheLeaseThatEndsAndNoOtherDoes() throws Exception {
    try (FullReportScheduler scheduler = new FullReportScheduler(1, Clock.systemUTC())) {
      assertThat(scheduler.grantLease(1)).isTrue();
      FutureTask<Boolean> granted =
          new FutureTask<>(() -> scheduler.awaitLease(2, Duration.ofMinutes(1)));
      Thread heartbeat = new Thread(granted);
      heartbeat.start();
      while (heartbeat.getState() != Thread.State.TIMED_WAITING) {
        Thread.onSpinWait();
      }

      scheduler.endLease(1);

      assertThat(granted.get()).isTrue();
      assertThat(scheduler.awaitLease(3, Duration.ofMillis(1))).isFalse();
    }
  }
}
