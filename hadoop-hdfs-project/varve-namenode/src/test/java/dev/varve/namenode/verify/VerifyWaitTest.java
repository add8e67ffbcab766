package dev.varve.namenode.verify;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.reflect.Reflection;
import dev.varve.client.JobStatus;
import dev.varve.client.Verification;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.verify.rows.WaitState;
import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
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
public class VerifyWaitTest {
  @Rule public final TestStores stores = new TestStores();
  private final Random random = SimulatedClusterRule.seededRandom();
  private FaultyStore store;
  private SimulatedCluster cluster;

  /** Runs when a check begins to read the entries. */
  private ThrowingRunnable duringCheck = () -> {};

  @Before
  public void build() throws Exception {
    store = new FaultyStore(stores.open(), 0);
    Method forEachRow =
        Store.class.getMethod("forEachRow", Table.class, Store.StoredRowVisitor.class);
    Store watched =
        Reflection.newProxy(
            Store.class,
            (proxy, method, arguments) -> {
              if (method.equals(forEachRow) && NamespaceTables.ENTRIES.equals(arguments[0])) {
                duringCheck.run();
              }
              try {
                return method.invoke(store, arguments);
              } catch (InvocationTargetException e) {
                throw e.getCause();
              }
            });
    Configuration conf = SimulatedCluster.configuration();
    conf.setInt(FSNamesystem.JOB_BATCH_KEY, 1);
    cluster = SimulatedCluster.stepped(watched, conf);
    for (int i = 0; i < 30; i++) {
      cluster.mkdirs("/r/d/" + i);
    }
  }

  @After
  public void close() throws IOException {
    cluster.close();
  }

  @Test
  public void waitsForAJobThatMakesProgress() throws Exception {
    cluster.files().delete("/r/d", true);

    Verification found = runToEnd(cluster.snapshots().startVerify(), Duration.ofSeconds(2));

    assertThat(PausedJobs.running(cluster)).isEmpty();
    assertThat(found.problems()).isEmpty();
    assertThat(found.notes()).isEmpty();
  }

  @Test
  public void doesNotWaitForEver() throws Exception {
    cluster.files().delete("/r/d", true);

    Verification found = runToEnd(cluster.snapshots().startVerify(), Duration.ofMinutes(1));

    assertThat(found.problems()).isEmpty();
    assertThat(found.notes()).singleElement().asString().endsWith("(purge) is unfinished.");
  }

  @Test
  public void doesNotWaitForAStalledJob() throws Exception {
    long first = cluster.files().getFileInfo("/r/d/0").getFileId();
    cluster.files().delete("/r/d", true);
    cluster.runner().update(tx -> tx.delete(NamespaceTables.DIRECTORIES, Key.of(first)));
    long purge = PausedJobs.running(cluster).get(0).getId();

    Verification found = runToEnd(cluster.snapshots().startVerify(), Duration.ofMillis(100));

    assertThat(found.problems()).containsExactly("Directory " + first + " has lost its row");
    assertThat(found.notes()).containsExactly("Job " + purge + " (purge) is stalled.");
  }

  @Test
  public void doesNotWaitForWhatWaitsForAStalledJob() throws Exception {
    long directory = cluster.files().getFileInfo("/r/d").getFileId();
    cluster.snapshots().create("/r", "s");
    cluster.mkdirs("/r/d/new");
    cluster.runner().update(tx -> tx.delete(NamespaceTables.DIRECTORIES, Key.of(directory)));
    long rollback = cluster.snapshots().startRollback("/r", "s", false, false).jobId();

    Verification found = runToEnd(cluster.snapshots().startVerify(), Duration.ofMillis(100));

    assertThat(PausedJobs.running(cluster))
        .extracting(JobRow::getKind)
        .containsOnly("rollback", "undo");
    assertThat(found.problems()).containsExactly("Directory " + directory + " has lost its row");
    assertThat(found.notes()).containsExactly("Job " + rollback + " (rollback /r) is stalled.");
  }

  @Test
  public void doesNotWaitForAJobThatStandsStillWithoutAnError() throws Exception {
    cluster.files().delete("/r/d", true);
    long start = cluster.clock().millis();
    long late = start + ConcurrentJobs.NO_PROGRESS_TIMEOUT.toMillis();

    WaitState wait = waitOn(WaitState.getDefaultInstance(), start).orElseThrow();

    assertThat(waitOn(wait, late - 1)).isPresent();
    assertThat(waitOn(wait, late)).isEmpty();
    cluster.stepEveryJob();
    assertThat(waitOn(wait, late)).isPresent();
  }

  @Test
  public void repeatsACheckThatAJobHasDisturbed() throws Exception {
    duringCheck =
        () -> {
          duringCheck = () -> {};
          cluster.files().delete("/r/d", true);
        };

    Verification found = runToEnd(cluster.snapshots().startVerify(), Duration.ZERO);

    assertThat(cluster.files().getFileInfo("/r/d")).isNull();
    assertThat(found.problems()).isEmpty();
    assertThat(found.notes()).isEmpty();
  }

  @Test
  public void saysSoIfJobsDisturbItAgainAndAgain() throws Exception {
    duringCheck =
        () -> {
          cluster.mkdirs("/busy/d");
          cluster.files().delete("/busy", true);
        };

    Verification found = runToEnd(cluster.snapshots().startVerify(), Duration.ZERO);

    assertThat(found.notes()).last().asString().contains("Verify again in safe mode");
  }

  @Test
  public void stopsAtOnceWhenItIsCancelled() throws Exception {
    long job = cluster.snapshots().startVerify();
    AtomicLong readBefore = new AtomicLong();
    duringCheck =
        () -> {
          cluster.snapshots().cancel(job);
          readBefore.set(store.rowsRead());
        };

    cluster.finishJobs(random);

    assertThat(store.rowsRead() - readBefore.get()).isLessThan(30);
    assertThat(cluster.snapshots().job(job).state()).isEqualTo(JobStatus.State.FAILED);
    assertThat(cluster.snapshots().job(job).verification()).isEmpty();
  }

  private Optional<WaitState> waitOn(WaitState wait, long now) throws IOException {
    return cluster.runner().read(tx -> ConcurrentJobs.continueWaiting(tx, wait, now));
  }

  /** Gives each job a step, and lets the time pass, for at most 200 rounds. */
  private Verification runToEnd(long job, Duration round) throws IOException {
    for (int rounds = 0; cluster.isRunning(job); rounds++) {
      assertThat(rounds).as("rounds of steps").isLessThan(200);
      cluster.stepEveryJob();
      cluster.clock().advance(round);
    }
    return cluster.snapshots().job(job).verification().orElseThrow();
  }
}
