package dev.varve.dist;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import java.io.Closeable;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.LongAccumulator;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;

/**
 * Stock HA clients, one starting at each NameNode, that work until they are told to finish. Every
 * call is one that fails, or leaves a trace, if it is lost or applied twice.
 */
final class MixedLoad implements Closeable {
  private static final int ROUNDS_TO_AWAIT = 2;
  private static final long BLOCK_SIZE = 1024;

  private final List<Worker> workers = new ArrayList<>();
  private final List<Future<?>> ends = new ArrayList<>();
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final LongAccumulator maxNanos = new LongAccumulator(Math::max, 0);
  private volatile boolean finishing;

  private interface Operation {
    void run() throws IOException;
  }

  MixedLoad(ProcessCluster cluster, Path root) throws Exception {
    for (int i = 0; i < cluster.size(); i++) {
      Worker worker = new Worker(cluster.startingAt(i), new Path(root, "client" + i));
      workers.add(worker);
      ends.add(threads.submit(worker));
    }
    awaitProgress();
  }

  /** Waits until each client has done a whole new round; returns the slowest operation's time. */
  Duration awaitProgress() throws Exception {
    for (Worker worker : workers) {
      int goal = worker.rounds.get() + ROUNDS_TO_AWAIT;
      Await.until(
          "the client goes on",
          () -> {
            for (Future<?> end : ends) {
              if (end.isDone()) {
                end.get();
              }
            }
            return worker.rounds.get() >= goal;
          });
    }
    return Duration.ofNanos(maxNanos.getThenReset());
  }

  /** Ends the work, and checks that just what was acknowledged is there. */
  void finishAndCheck() throws Exception {
    finishing = true;
    for (Future<?> end : ends) {
      end.get(2, TimeUnit.MINUTES);
    }
    for (Worker worker : workers) {
      worker.check();
    }
  }

  @Override
  public void close() {
    finishing = true;
    threads.shutdownNow();
  }

  private void timed(Operation operation) throws IOException {
    long start = System.nanoTime();
    operation.run();
    maxNanos.accumulate(System.nanoTime() - start);
  }

  private final class Worker implements Callable<Void> {
    private final AtomicInteger rounds = new AtomicInteger();
    private final DistributedFileSystem fs;
    private final Path home;
    private final Path appended;
    private final Path keptOpen;
    private final Path finished;

    Worker(DistributedFileSystem fs, Path home) {
      this.fs = fs;
      this.home = home;
      appended = new Path(home, "appended");
      keptOpen = new Path(home, "kept-open");
      finished = new Path(home, "finished");
    }

    @Override
    public Void call() throws IOException {
      fs.mkdirs(finished);
      fs.allowSnapshot(home);
      create(appended).close();
      FSDataOutputStream stream = create(keptOpen);
      for (; !finishing; rounds.incrementAndGet()) {
        doRound(rounds.get(), stream);
      }
      stream.close();
      return null;
    }

    private void doRound(int round, FSDataOutputStream stream) throws IOException {
      String name = Integer.toString(round);
      byte[] line = line(round).getBytes(UTF_8);
      Path scratch = new Path(home, "scratch" + round);
      Path draft = new Path(scratch, "draft");
      timed(() -> fs.mkdirs(scratch));
      timed(() -> writeAndClose(create(draft), line));
      timed(() -> fs.createSnapshot(home, name));
      timed(() -> assertThat(fs.rename(draft, new Path(finished, name))).isTrue());
      timed(() -> assertThat(fs.delete(scratch, false)).isTrue());
      timed(() -> writeAndClose(fs.append(appended), line));
      timed(
          () -> {
            stream.write(line);
            stream.hflush();
          });
      Path saved = new Path(home, ".snapshot/%s/%s/draft".formatted(name, scratch.getName()));
      timed(() -> assertThat(read(saved)).isEqualTo(line(round)));
      timed(() -> fs.deleteSnapshot(home, name));
    }

    void check() throws IOException {
      assertThat(fs.listStatus(home))
          .extracting(status -> status.getPath().getName())
          .containsExactly("appended", "finished", "kept-open");
      assertThat(fs.listStatus(new Path(home, ".snapshot"))).isEmpty();
      assertThat(fs.listStatus(finished)).hasSize(rounds.get());
      StringBuilder lines = new StringBuilder();
      for (int round = 0; round < rounds.get(); round++) {
        assertThat(read(new Path(finished, Integer.toString(round)))).isEqualTo(line(round));
        lines.append(line(round));
      }
      for (Path file : List.of(appended, keptOpen)) {
        assertThat(fs.isFileClosed(file)).isTrue();
        assertThat(read(file)).isEqualTo(lines.toString());
      }
    }

    private FSDataOutputStream create(Path file) throws IOException {
      return fs.createFile(file).overwrite(false).blockSize(BLOCK_SIZE).build();
    }

    private String read(Path file) throws IOException {
      try (InputStream in = fs.open(file)) {
        return new String(in.readAllBytes(), UTF_8);
      }
    }

    /** A line that is long enough to fill a block every few rounds. */
    private static String line(int round) {
      return "%300d\n".formatted(round);
    }

    private static void writeAndClose(OutputStream out, byte[] bytes) throws IOException {
      try (out) {
        out.write(bytes);
      }
    }
  }
}
