package dev.varve.dal;

import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;

/** Runs test code on several threads at once. */
public final class TestThreads {
  /** What each thread does. */
  public interface Task {
    void run(int thread) throws Exception;
  }

  private TestThreads() {}

  /** Returns when all have ended, and throws the first failure. */
  public static void runConcurrently(int count, Task task) throws Exception {
    ExecutorService pool = Executors.newFixedThreadPool(count);
    try {
      CyclicBarrier start = new CyclicBarrier(count);
      List<Callable<Void>> tasks = new ArrayList<>();
      for (int i = 0; i < count; i++) {
        int thread = i;
        tasks.add(
            () -> {
              start.await();
              task.run(thread);
              return null;
            });
      }
      for (Future<Void> result : pool.invokeAll(tasks, 5, TimeUnit.MINUTES)) {
        result.get();
      }
    } finally {
      pool.shutdownNow();
    }
  }
}
