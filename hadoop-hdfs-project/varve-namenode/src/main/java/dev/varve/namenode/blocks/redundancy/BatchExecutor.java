package dev.varve.namenode.blocks.redundancy;

import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Throwables;
import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;

/** Splits a list of blocks into batches, and works on a few of them at a time. */
final class BatchExecutor {
  static final int BATCH_SIZE = 500;

  /** Few, since each holds a connection to the store, which clients need too. */
  private static final int THREADS =
      Ints.constrainToRange(Runtime.getRuntime().availableProcessors() / 2, 2, 4);

  /** The work on one batch. It returns those of the blocks that the caller wants to know of. */
  interface Work {
    List<Long> apply(List<Long> batch) throws IOException;
  }

  private final ThreadPoolExecutor threads;

  BatchExecutor(String name) {
    threads =
        new ThreadPoolExecutor(
            THREADS,
            THREADS,
            10,
            TimeUnit.SECONDS,
            new LinkedBlockingQueue<>(),
            new ThreadFactoryBuilder().setNameFormat(name + " %d").setDaemon(true).build());
    threads.allowCoreThreadTimeOut(true); // So nothing needs closing.
  }

  /** Returns the joined results. No batch is still running when this returns or throws. */
  List<Long> run(List<Long> blocks, Work work) throws IOException {
    if (Thread.currentThread().isInterrupted()) {
      throw new InterruptedIOException("The NameNode is stopping");
    }
    if (blocks.size() <= BATCH_SIZE) {
      return blocks.isEmpty() ? List.of() : work.apply(blocks);
    }
    List<Future<List<Long>>> batches = new ArrayList<>();
    for (List<Long> batch : Lists.partition(blocks, BATCH_SIZE)) {
      batches.add(threads.submit(() -> work.apply(batch)));
    }
    List<Long> results = new ArrayList<>();
    Throwable failure = null;
    for (Future<List<Long>> batch : batches) {
      try {
        results.addAll(Uninterruptibles.getUninterruptibly(batch));
      } catch (ExecutionException e) {
        failure = requireNonNullElse(e.getCause(), e);
      }
    }
    if (failure != null) {
      Throwables.throwIfInstanceOf(failure, IOException.class);
      Throwables.throwIfUnchecked(failure);
      throw new IOException(failure);
    }
    return results;
  }
}
