package dev.varve.namenode.verify;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.client.Verification;
import dev.varve.namenode.Rig;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.SafeModeAction;

/** Verifies a stepped rig in safe mode, where its jobs stand still. */
public final class PausedJobs {
  private PausedJobs() {}

  /** Returns what a verification finds, and lets the jobs go on. */
  public static Verification inspect(Rig rig) throws IOException {
    rig.files().setSafeMode(SafeModeAction.SAFEMODE_ENTER, false);
    long job = rig.snapshots().startVerify();
    for (int rounds = 0; rig.isRunning(job); rounds++) {
      assertThat(rounds).as("steps of the verification").isLessThan(20);
      rig.stepEveryJob();
    }
    rig.files().setSafeMode(SafeModeAction.SAFEMODE_LEAVE, false);
    rig.server().chores().run("find jobs");
    return rig.snapshots().job(job).verification().orElseThrow();
  }

  /** Fails unless the store's invariants hold with the jobs where they are. */
  public static Verification verify(Rig rig) throws IOException {
    Verification found = inspect(rig);
    assertThat(found.problems()).as("what verify found beside %s", found.notes()).isEmpty();
    return found;
  }

  /** Takes the jobs to their ends, a step of each at a time, and verifies before each round. */
  public static void verifyUntilAllEnd(Rig rig) throws IOException {
    for (int rounds = 0; !running(rig).isEmpty(); rounds++) {
      assertThat(rounds).as("rounds of steps").isLessThan(1_000);
      assertThat(running(rig)).allMatch(job -> UnfinishedJobs.knows(job.getKind()));
      verify(rig);
      rig.stepEveryJob();
    }
  }

  static List<JobRow> running(Rig rig) throws IOException {
    return rig.runner().read(tx -> JobTables.below(tx, JobTables.RUNNING, JobTables.START, 1_000));
  }
}
