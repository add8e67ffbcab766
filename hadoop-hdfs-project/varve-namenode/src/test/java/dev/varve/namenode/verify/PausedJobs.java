package dev.varve.namenode.verify;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.client.Verification;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;

/** Verifies a stepped cluster in safe mode, where its jobs stand still. */
public final class PausedJobs {
  private PausedJobs() {}

  /** Returns what a verification finds, and lets the jobs go on. */
  public static Verification inspect(SimulatedCluster cluster) throws IOException {
    cluster.files().setSafeMode(SafeModeAction.SAFEMODE_ENTER, false);
    long job = cluster.snapshots().startVerify();
    for (int rounds = 0; cluster.isRunning(job); rounds++) {
      assertThat(rounds).as("steps of the verification").isLessThan(20);
      cluster.stepEveryJob();
    }
    cluster.files().setSafeMode(SafeModeAction.SAFEMODE_LEAVE, false);
    cluster.nameNode().periodicTasks().run("find jobs");
    return cluster.snapshots().job(job).verification().orElseThrow();
  }

  /** Fails unless the store's invariants hold with the jobs where they are. */
  public static Verification verify(SimulatedCluster cluster) throws IOException {
    Verification found = inspect(cluster);
    assertThat(found.problems()).as("what verify found beside %s", found.notes()).isEmpty();
    return found;
  }

  /** Takes the jobs to their ends, a step of each at a time, and verifies before each round. */
  public static void verifyUntilAllEnd(SimulatedCluster cluster) throws IOException {
    for (int rounds = 0; !running(cluster).isEmpty(); rounds++) {
      assertThat(rounds).as("rounds of steps").isLessThan(1_000);
      assertThat(running(cluster)).allMatch(job -> UnfinishedJobs.isKnownKind(job.getKind()));
      verify(cluster);
      cluster.stepEveryJob();
    }
  }

  static List<JobRow> running(SimulatedCluster cluster) throws IOException {
    return cluster
        .runner()
        .read(tx -> JobTables.pageBelow(tx, JobTables.RUNNING, JobTables.BEFORE_FIRST, 1_000));
  }
}
