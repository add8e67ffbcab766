package dev.varve.namenode.verify;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.reflect.Reflection;
import dev.varve.client.JobStatus;
import dev.varve.client.Verification;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.Key;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.verify.rows.Wait;
import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.time.Duration;
import java.util.Optional;
import java.util.Random;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.conf.Configuration;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.function.ThrowingRunnable;

/** Which jobs a verification waits for, and what it does when things happen during a check. */
public class VerifierWaitTest {
  @Rule public final TestStores stores = new TestStores();
  private final Random random = RigRule.dice();
  private FaultyStore store;
  private Rig rig;

  /** Runs when a check begins to sweep the entries. */
  private ThrowingRunnable duringCheck = () -> {};

  @Before
  public void build() throws Exception {
    store = new FaultyStore(stores.open(), 0);
    Store watched =
        Reflection.newProxy(
            Store.class,
            (proxy, method, arguments) -> {
              if (method.getName().equals("sweep") && Tables.ENTRIES.equals(arguments[0])) {
                duringCheck.run();
              }
              try {
                return method.invoke(store, arguments);
              } catch (InvocationTargetException e) {
                throw e.getCause();
              }
            });
    Configuration conf = Rig.configuration();
    conf.setInt(FSNamesystem.JOB_BATCH_KEY, 1);
    rig = Rig.stepped(watched, conf);
    for (int i = 0; i < 30; i++) {
      rig.mkdirs("/r/d/" + i);
    }
  }

  @After
  public void close() throws IOException {
    rig.close();
  }

  @Test
  public void waitsForAJobThatMakesProgress() throws Exception {
    rig.files().delete("/r/d", true);

    Verification found = runToEnd(rig.snapshots().startVerify(), Duration.ofSeconds(2));

    assertThat(PausedJobs.running(rig)).isEmpty();
    assertThat(found.problems()).isEmpty();
    assertThat(found.notes()).isEmpty();
  }

  @Test
  public void doesNotWaitForEver() throws Exception {
    rig.files().delete("/r/d", true);

    Verification found = runToEnd(rig.snapshots().startVerify(), Duration.ofMinutes(1));

    assertThat(found.problems()).isEmpty();
    assertThat(found.notes()).singleElement().asString().endsWith("(purge) is unfinished.");
  }

  @Test
  public void doesNotWaitForAStalledJob() throws Exception {
    long first = rig.files().getFileInfo("/r/d/0").getFileId();
    rig.files().delete("/r/d", true);
    rig.runner().update(tx -> tx.delete(Tables.DIRECTORIES, Key.of(first)));
    long purge = PausedJobs.running(rig).get(0).getId();

    Verification found = runToEnd(rig.snapshots().startVerify(), Duration.ofMillis(100));

    assertThat(found.problems()).containsExactly("Directory " + first + " has lost its row");
    assertThat(found.notes()).containsExactly("Job " + purge + " (purge) is stalled.");
  }

  @Test
  public void doesNotWaitForWhatWaitsForAStalledJob() throws Exception {
    long directory = rig.files().getFileInfo("/r/d").getFileId();
    rig.snapshots().create("/r", "s");
    rig.mkdirs("/r/d/new");
    rig.runner().update(tx -> tx.delete(Tables.DIRECTORIES, Key.of(directory)));
    long rollback = rig.snapshots().startRollback("/r", "s", false, false).jobId();

    Verification found = runToEnd(rig.snapshots().startVerify(), Duration.ofMillis(100));

    assertThat(PausedJobs.running(rig))
        .extracting(JobRow::getKind)
        .containsOnly("rollback", "undo");
    assertThat(found.problems()).containsExactly("Directory " + directory + " has lost its row");
    assertThat(found.notes()).containsExactly("Job " + rollback + " (rollback /r) is stalled.");
  }

  @Test
  public void doesNotWaitForAJobThatStandsStillWithoutAnError() throws Exception {
    rig.files().delete("/r/d", true);
    long start = rig.clock().millis();
    long late = start + OtherJobs.STANDSTILL.toMillis();

    Wait wait = waitOn(Wait.getDefaultInstance(), start).orElseThrow();

    assertThat(waitOn(wait, late - 1)).isPresent();
    assertThat(waitOn(wait, late)).isEmpty();
    rig.stepEveryJob();
    assertThat(waitOn(wait, late)).isPresent();
  }

  @Test
  public void repeatsACheckThatAJobHasDisturbed() throws Exception {
    duringCheck =
        () -> {
          duringCheck = () -> {};
          rig.files().delete("/r/d", true);
        };

    Verification found = runToEnd(rig.snapshots().startVerify(), Duration.ZERO);

    assertThat(rig.files().getFileInfo("/r/d")).isNull();
    assertThat(found.problems()).isEmpty();
    assertThat(found.notes()).isEmpty();
  }

  @Test
  public void saysSoIfJobsDisturbItAgainAndAgain() throws Exception {
    duringCheck =
        () -> {
          rig.mkdirs("/busy/d");
          rig.files().delete("/busy", true);
        };

    Verification found = runToEnd(rig.snapshots().startVerify(), Duration.ZERO);

    assertThat(found.notes()).last().asString().contains("Verify again in safe mode");
  }

  @Test
  public void stopsAtOnceWhenItIsCancelled() throws Exception {
    long job = rig.snapshots().startVerify();
    AtomicLong readBefore = new AtomicLong();
    duringCheck =
        () -> {
          rig.snapshots().cancel(job);
          readBefore.set(store.rowsRead());
        };

    rig.finishJobs(random);

    assertThat(store.rowsRead() - readBefore.get()).isLessThan(30);
    assertThat(rig.snapshots().job(job).state()).isEqualTo(JobStatus.State.FAILED);
    assertThat(rig.snapshots().job(job).verification()).isEmpty();
  }

  private Optional<Wait> waitOn(Wait wait, long now) throws IOException {
    return rig.runner().read(tx -> OtherJobs.waitOn(tx, wait, now));
  }

  /** Gives each job a step, and lets the time pass, for at most 200 rounds. */
  private Verification runToEnd(long job, Duration round) throws IOException {
    for (int rounds = 0; rig.isRunning(job); rounds++) {
      assertThat(rounds).as("rounds of steps").isLessThan(200);
      rig.stepEveryJob();
      rig.clock().advance(round);
    }
    return rig.snapshots().job(job).verification().orElseThrow();
  }
}
