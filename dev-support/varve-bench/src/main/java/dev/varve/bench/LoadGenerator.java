package dev.varve.bench;

import dev.varve.bench.harness.Samples;
import java.io.IOException;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;

/** Makes numbered calls from 32 threads, as fast as they are answered. */
final class LoadGenerator {
  static final int THREADS = 32;

  /** One call, or a few that belong together. */
  interface Operation {
    void run(ClientProtocol namenode, int number) throws IOException;
  }

  /** Like {@link Operation}, for work that needs no NameNode. */
  interface Task {
    void run(int thread, int number) throws IOException;
  }

  record Result(int calls, double seconds, double p99Seconds) {
    double rate() {
      return calls / seconds;
    }
  }

  private LoadGenerator() {}

  static Result run(BenchCluster cluster, int calls, Operation operation) throws Exception {
    return run(calls, (thread, number) -> operation.run(cluster.clientProtocol(thread), number));
  }

  static Result run(int calls, Task task) throws Exception {
    long[] nanos = new long[calls];
    AtomicInteger next = new AtomicInteger();
    List<Callable<Boolean>> threads =
        IntStream.range(0, THREADS)
            .<Callable<Boolean>>mapToObj(
                thread ->
                    () -> {
                      for (int number = next.getAndIncrement();
                          number < calls;
                          number = next.getAndIncrement()) {
                        long start = System.nanoTime();
                        task.run(thread, number);
                        nanos[number] = System.nanoTime() - start;
                      }
                      return true;
                    })
            .toList();
    ExecutorService pool = Executors.newFixedThreadPool(THREADS);
    try {
      double seconds =
          Samples.secondsFor(
              () -> {
                for (Future<Boolean> thread : pool.invokeAll(threads)) {
                  thread.get();
                }
              });
      Arrays.sort(nanos);
      return new Result(calls, seconds, nanos[(int) (calls * 0.99)] / 1e9);
    } finally {
      pool.shutdown();
    }
  }
}
