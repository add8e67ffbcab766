package dev.varve.bench;

import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Measures how much some work delays other clients, by making unrelated calls every few
 * milliseconds while it runs.
 */
final class LatencyProbe {
  /** How long the work took, and the longest that a call waited meanwhile. */
  record Result(double seconds, double maxWait) {
    Measurement measurement() {
      return Measurement.ofTime(maxWait).withRemark("it took " + Report.time(seconds));
    }
  }

  private LatencyProbe() {}

  static Result measure(BenchCluster cluster, Samples.Work work) throws Exception {
    AtomicBoolean over = new AtomicBoolean();
    FutureTask<Double> maxWait =
        new FutureTask<>(
            () -> {
              double seconds = 0;
              do {
                seconds =
                    Math.max(
                        seconds,
                        Samples.secondsFor(
                            () -> cluster.clientProtocol(1).getFileInfo("/unrelated")));
                seconds =
                    Math.max(
                        seconds,
                        Samples.secondsFor(
                            () ->
                                cluster
                                    .clientProtocol(1)
                                    .setTimes("/unrelated", System.nanoTime(), -1)));
                Thread.sleep(5);
              } while (!over.get());
              return seconds;
            });
    Workload.mkdirs(cluster.clientProtocol(1), "/unrelated");
    cluster.clientProtocol(1).setTimes("/unrelated", 0, -1);
    new Thread(maxWait).start();
    double seconds;
    try {
      seconds = Samples.secondsFor(work);
    } finally {
      over.set(true);
    }
    return new Result(seconds, maxWait.get());
  }
}
