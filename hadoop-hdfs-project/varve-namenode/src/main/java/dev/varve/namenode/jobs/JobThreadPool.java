package dev.varve.namenode.jobs;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;

/**
 * Runs steps in the order that {@link StepScheduler} picks. Read-only jobs share one more thread.
 */
public final class JobThreadPool implements Executor, Closeable {
  private final Pool writing;
  private final Pool reading = new Pool("job-read-only-%d", 1);

  public JobThreadPool(int threads) {
    this.writing = new Pool("job-%d", threads);
  }

  /** Accepts only a {@link StepTask}. {@link JobQueue} bounds how many there are. */
  @Override
  public void execute(Runnable task) {
    StepTask stepTask = (StepTask) task;
    (stepTask.priority() == StepTask.Priority.READ_ONLY ? reading : writing).add(stepTask);
  }

  /** Lets the steps that are under way finish, and drops the others. */
  @Override
  public void close() throws IOException {
    List<ThreadPoolExecutor> pools = List.of(writing.threads, reading.threads);
    for (ThreadPoolExecutor pool : pools) {
      pool.shutdown();
      pool.getQueue().clear();
    }
    for (ThreadPoolExecutor pool : pools) {
      if (!Uninterruptibles.awaitTerminationUninterruptibly(pool, Duration.ofMinutes(1))) {
        throw new IOException("A step of a job is still running");
      }
    }
  }

  private static final class Pool {
    private final StepScheduler scheduler = new StepScheduler();
    private final ThreadPoolExecutor threads;

    Pool(String nameFormat, int size) {
      threads =
          new ThreadPoolExecutor(
              size,
              size,
              0,
              TimeUnit.SECONDS,
              new LinkedBlockingQueue<>(),
              new ThreadFactoryBuilder().setNameFormat(nameFormat).setDaemon(true).build(),
              new ThreadPoolExecutor.DiscardPolicy());
    }

    /** Which step runs is decided only when a thread becomes free. */
    void add(StepTask stepTask) {
      scheduler.add(stepTask);
      threads.execute(() -> scheduler.remove().run());
    }
  }
}
