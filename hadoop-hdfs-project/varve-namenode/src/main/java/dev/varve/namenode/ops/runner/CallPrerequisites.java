package dev.varve.namenode.ops.runner;

import dev.varve.dal.LockMode;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.prerequisite.Prerequisite;
import dev.varve.namenode.prerequisite.PrerequisiteLoop;
import dev.varve.namenode.quota.QuotaTracker;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import org.apache.hadoop.ipc.RetriableException;

/**
 * Satisfies the prerequisites of one client call, and tracks the job and the usage counters that
 * they create.
 */
final class CallPrerequisites implements PrerequisiteLoop.Handler {
  private static final Duration MAX_JOB_WAIT = Duration.ofSeconds(30);

  private final Call call;
  private final NamespaceRunner namespaceRunner;
  private final JobWaiter jobWaiter;
  private final Set<Long> countedDirectories = new HashSet<>();
  private long waitingSince = System.nanoTime();
  private long job;

  CallPrerequisites(Call call, NamespaceRunner namespaceRunner, JobWaiter jobWaiter) {
    this.call = call;
    this.namespaceRunner = namespaceRunner;
    this.jobWaiter = jobWaiter;
  }

  @Override
  public boolean satisfy(Prerequisite prerequisite) throws IOException {
    job = 0;
    if (prerequisite instanceof Prerequisite.JobEnd end) {
      awaitJob(end.job());
    } else if (prerequisite instanceof Prerequisite.UsageCount count) {
      countedDirectories.add(count.directory());
      namespaceRunner.write(
          ChangeOrigin.INTERNAL,
          namespace -> setHasUsageCounter(namespace, count.directory(), true));
    } else {
      Prerequisite.Action action = (Prerequisite.Action) prerequisite;
      action.run();
      job = action.job();
      if (!action.countsAsWaiting()) {
        waitingSince = System.nanoTime();
      }
    }
    return true;
  }

  /** The job whose frozen inodes the call's next attempt may change; 0 for none. */
  long job() {
    return job;
  }

  /** The directories that were given a usage counter for the sake of this call. */
  Set<Long> countedDirectories() {
    return countedDirectories;
  }

  /** Adds or removes a directory's usage counter. Returns whether the directory still exists. */
  static boolean setHasUsageCounter(NamespaceWriter namespace, long id, boolean counted)
      throws IOException {
    ResolvedInode directory = namespace.lock().inode(id, LockMode.EXCLUSIVE);
    if (directory != null && counted) {
      QuotaTracker.of(namespace).ensureCounter(directory);
    } else if (directory != null) {
      QuotaTracker.of(namespace).dropTemporaryCounter(directory);
    }
    return directory != null;
  }

  private void awaitJob(long awaited) throws IOException {
    Duration left = MAX_JOB_WAIT.minusNanos(System.nanoTime() - waitingSince);
    String refusal =
        "Cannot %s %s until job %d has finished".formatted(call.verb(), call.path(), awaited);
    if (left.isNegative()) {
      throw new RetriableException(refusal);
    }
    jobWaiter.awaitOrFail(awaited, left, refusal);
  }
}
