package dev.varve.namenode.jobs;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.LinkedHashMultimap;
import com.google.common.collect.Multiset;
import com.google.common.collect.SetMultimap;
import java.time.Clock;
import java.time.Duration;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Executor;
import java.util.function.ObjIntConsumer;
import org.jspecify.annotations.Nullable;

/**
 * Tracks which of this NameNode's jobs have a step queued or running, and which wait for another
 * job. Each step is a task of its own for the executor, which decides on their order. A job that
 * the queue drops or has no room for is found again by {@link JobPoller}.
 */
final class JobQueue {
  static final int MAX_JOBS_PER_USER = 2_000;

  /** Beyond this total, each user may still queue one job of each priority. */
  private static final int MAX_JOBS = 10_000;

  /** A waiting job is retried after this, as the other job may thaw its tree before it ends. */
  private static final Duration MAX_WAIT = Duration.ofSeconds(10);

  /** Stands for the awaited job when the waiting job has not named one. */
  private static final long ANY_JOB = 0;

  private record UserAndPriority(StepTask.Priority priority, String user) {}

  private record Waiter(QueuedJob job, long awaited, long until) {}

  /** A job from the time that it is queued until it ends, fails or has to wait. */
  private static final class ActiveJob {
    final UserAndPriority userAndPriority;
    QueuedJob job;
    int size;
    boolean promoted;

    /** Identifies the queued task, so that an older task does nothing; null during a step. */
    @Nullable Object ticket;

    /** Whether a child job has ended since this job's current step began. */
    boolean woken;

    boolean ended;

    ActiveJob(QueuedJob job, UserAndPriority userAndPriority) {
      this.job = job;
      this.userAndPriority = userAndPriority;
    }
  }

  private final Executor executor;
  private final Clock clock;
  private final ObjIntConsumer<QueuedJob> stepCallback;
  private final int batchSize;
  private final Map<Long, ActiveJob> activeJobs = new HashMap<>();
  private final Multiset<UserAndPriority> activeCounts = HashMultiset.create();
  private final Map<Long, Waiter> waiting = new HashMap<>();
  private final SetMultimap<Long, Long> waitersFor = LinkedHashMultimap.create();

  /**
   * The callback runs one step of the given batch size, and then calls {@link #requeue}, {@link
   * #suspend} or {@link #drop}.
   */
  JobQueue(Executor executor, Clock clock, int batchSize, ObjIntConsumer<QueuedJob> stepCallback) {
    this.executor = executor;
    this.clock = clock;
    this.batchSize = batchSize;
    this.stepCallback = stepCallback;
  }

  /** Queues a job's next step, unless the job is active already or there is no room. */
  synchronized void offer(QueuedJob job, int size) {
    removeWaiter(job.id());
    UserAndPriority userAndPriority = new UserAndPriority(job.priority(), job.user());
    int room = activeJobs.size() < MAX_JOBS ? MAX_JOBS_PER_USER : 1;
    if (!activeJobs.containsKey(job.id()) && activeCounts.count(userAndPriority) < room) {
      ActiveJob entry = new ActiveJob(job, userAndPriority);
      activeJobs.put(job.id(), entry);
      activeCounts.add(userAndPriority);
      submit(entry, size);
    }
  }

  /** Makes a job urgent for as long as it stays active. */
  synchronized void promote(long job) {
    ActiveJob entry = activeJobs.get(job);
    if (entry == null) {
      return;
    }
    entry.promoted = true;
    if (entry.job.priority() == StepTask.Priority.BACKGROUND) {
      entry.job = entry.job.promoted();
      if (entry.ticket != null) {
        submit(entry, entry.size);
      }
    }
  }

  synchronized boolean isActive(long job) {
    return activeJobs.containsKey(job);
  }

  /** Whether the job will be woken when the awaited job ends, and needs no step before then. */
  synchronized boolean isWaiting(long job, long awaited) {
    Waiter waiter = waiting.get(job);
    return waiter != null
        && awaited != ANY_JOB
        && waiter.awaited == awaited
        && clock.millis() < waiter.until;
  }

  /** Whether a job has ended, by being cancelled, while its step is still running. */
  synchronized boolean hasEnded(long job) {
    ActiveJob entry = activeJobs.get(job);
    return entry == null || entry.ended;
  }

  /**
   * The jobs to poll for, as they may end on another NameNode: those that jobs here wait for, and
   * read-only jobs in the middle of a step, which may be cancelled.
   */
  synchronized Set<Long> jobsToPoll() {
    Set<Long> jobs = new HashSet<>(waitersFor.keySet());
    jobs.remove(ANY_JOB);
    activeJobs.values().stream()
        .filter(entry -> entry.job.isReadOnly() && entry.ticket == null)
        .forEach(entry -> jobs.add(entry.job.id()));
    return jobs;
  }

  synchronized void requeue(QueuedJob job, int size) {
    ActiveJob entry = activeJobs.get(job.id());
    if (entry != null) {
      entry.job = entry.promoted ? job.promoted() : job;
      submit(entry, size);
    }
  }

  /** Runs no more steps of a job until the awaited job has ended. */
  synchronized void suspend(QueuedJob job, long awaited) {
    ActiveJob entry = activeJobs.get(job.id());
    if (entry != null && entry.woken) {
      requeue(job, batchSize);
      return;
    }
    drop(job.id());
    if (waiting.size() < MAX_JOBS) {
      waiting.put(job.id(), new Waiter(job, awaited, clock.millis() + MAX_WAIT.toMillis()));
      waitersFor.put(awaited, job.id());
    }
  }

  synchronized void drop(long job) {
    ActiveJob entry = activeJobs.remove(job);
    if (entry != null) {
      activeCounts.remove(entry.userAndPriority);
    }
  }

  /** Wakes the parent and the waiters of a job that has ended or has left this NameNode. */
  synchronized void onEnded(long job, long parentJob) {
    removeWaiter(job);
    ActiveJob entry = activeJobs.get(job);
    if (entry != null) {
      entry.ended = true;
    }
    ActiveJob parent = activeJobs.get(parentJob);
    if (parent != null) {
      parent.woken = true;
    }
    wake(parentJob);
    List.copyOf(waitersFor.get(job)).forEach(this::wake);
    if (activeJobs.isEmpty()) {
      List.copyOf(waitersFor.get(ANY_JOB)).forEach(this::wake);
    }
  }

  private void wake(long job) {
    Waiter waiter = waiting.get(job);
    if (waiter != null) {
      offer(waiter.job, batchSize);
    }
  }

  private void removeWaiter(long job) {
    Waiter waiter = waiting.remove(job);
    if (waiter != null) {
      waitersFor.remove(waiter.awaited, job);
    }
  }

  /** Queues a step. Any task that was queued for the job earlier will do nothing. */
  private void submit(ActiveJob entry, int size) {
    Object ticket = new Object();
    entry.ticket = ticket;
    entry.size = size;
    executor.execute(
        new StepTask(
            entry.job.priority(),
            entry.job.user(),
            () -> {
              QueuedJob job = begin(entry, ticket);
              if (job != null) {
                stepCallback.accept(job, size);
              }
            }));
  }

  private synchronized @Nullable QueuedJob begin(ActiveJob entry, Object ticket) {
    if (!ticket.equals(entry.ticket)) {
      return null;
    }
    entry.ticket = null;
    entry.woken = false;
    return entry.job;
  }
}
