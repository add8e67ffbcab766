package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.client.SnapshotAdmin;
import java.io.Closeable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.ipc.RemoteException;

/**
 * The clients of a fault run. Each changes directories of its own, while one more takes snapshots
 * of them all and reads those again and again.
 */
final class SoakLoad implements Closeable {
  static final Path TOP = new Path("/soak");

  private static final int CHANGES_PER_DIRECTORY = 400;
  private static final int READS_PER_SNAPSHOT = 4;
  private static final Duration PAUSE = Duration.ofMillis(700);

  /**
   * Settings that make every second client give up early, since only that leaves outcomes unknown.
   */
  private static final Map<String, String> FEW_RETRIES =
      Map.of("dfs.client.failover.max.attempts", "1", "dfs.client.retry.max.attempts", "1");

  /**
   * Exceptions that no fault can explain: a valid call was refused, took effect twice, or met a
   * bug.
   */
  private static final Set<String> WRONG_ANSWERS =
      Stream.of(
              FileNotFoundException.class,
              FileAlreadyExistsException.class,
              SnapshotException.class,
              NullPointerException.class,
              IllegalStateException.class,
              IllegalArgumentException.class)
          .map(Class::getName)
          .collect(Collectors.toSet());

  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final List<Future<?>> ends = new ArrayList<>();
  private final List<DirectoryModel> models = new CopyOnWriteArrayList<>();
  private final Map<Path, TreeContents> firstReadings = new ConcurrentHashMap<>();
  private final AtomicInteger unknown = new AtomicInteger();
  private volatile boolean finishing;

  SoakLoad(ProcessCluster cluster, int clients, Random seeds) throws IOException {
    DistributedFileSystem watcher = cluster.startingAt(0);
    watcher.mkdirs(TOP);
    watcher.allowSnapshot(TOP);
    for (int i = 0; i < clients; i++) {
      DistributedFileSystem fs =
          cluster.startingAt(i % cluster.size(), i % 2 == 0 ? Map.of() : FEW_RETRIES);
      String name = "client" + i;
      Random random = new Random(seeds.nextLong());
      repeat(round -> work(fs, new DirectoryModel(new Path(TOP, name + "-" + round)), random));
    }
    repeat(round -> snapshotAndReread(watcher, "all" + round));
  }

  /** Rethrows the failure of any client that has found an error. */
  void requireNoFailures() throws Exception {
    for (Future<?> end : ends) {
      if (end.isDone()) {
        end.get();
      }
    }
  }

  void finish() throws Exception {
    finishing = true;
    for (Future<?> end : ends) {
      end.get(5, TimeUnit.MINUTES);
    }
  }

  List<DirectoryModel> models() {
    return models;
  }

  /** Requires that the snapshots of {@link #TOP} read as they first did. */
  void checkSharedSnapshots(FileSystem fs) throws IOException {
    for (Path directory : firstReadings.keySet()) {
      reread(fs, directory);
    }
  }

  String summary() {
    int changes = models.stream().mapToInt(DirectoryModel::changes).sum();
    return "%d changes in %d directories, %d of which a failure cut short"
        .formatted(changes, models.size(), unknown.get());
  }

  @Override
  public void close() {
    finishing = true;
    threads.shutdownNow();
  }

  private interface Round {
    void run(int number) throws Exception;
  }

  private void repeat(Round round) {
    ends.add(
        threads.submit(
            () -> {
              for (int number = 0; !finishing; number++) {
                try {
                  round.run(number);
                } catch (IOException e) {
                  requireExplainedByFault(e, "Round " + number);
                  Thread.sleep(PAUSE.toMillis());
                }
              }
              return null;
            }));
  }

  private void work(DistributedFileSystem fs, DirectoryModel model, Random random)
      throws Exception {
    fs.mkdirs(model.path(DirectoryModel.NESTED));
    for (String root : DirectoryModel.ROOTS) {
      fs.allowSnapshot(model.path(root));
    }
    models.add(model);
    try (SnapshotAdmin admin = SnapshotAdmin.connect(fs)) {
      SoakOperations operations = new SoakOperations(fs, admin, model, random);
      while (!finishing && model.changes() < CHANGES_PER_DIRECTORY) {
        operations.runNext();
      }
    } catch (IOException e) {
      requireExplainedByFault(e, model);
      unknown.incrementAndGet();
      Soak.log("Leaving %s: %s", model.path(""), e.toString().lines().findFirst().orElseThrow());
    }
  }

  /**
   * Takes a snapshot while the other clients are writing, and checks that it keeps reading the
   * same. If a call fails, the snapshot stays until the end of the run.
   */
  private void snapshotAndReread(DistributedFileSystem fs, String name) throws Exception {
    Thread.sleep(PAUSE.toMillis());
    if (models.isEmpty()) {
      return;
    }
    String busy = models.get(models.size() - 1).path("").getName();
    Path directory = new Path(fs.createSnapshot(TOP, name), busy);
    firstReadings.put(directory, TreeContents.read(fs, directory));
    for (int i = 0; i < READS_PER_SNAPSHOT && !finishing; i++) {
      Thread.sleep(PAUSE.toMillis());
      reread(fs, directory);
    }
    if (!finishing) {
      firstReadings.remove(directory);
      fs.deleteSnapshot(TOP, name);
    }
  }

  private void reread(FileSystem fs, Path directory) throws IOException {
    assertThat(firstReadings.get(directory).differences(TreeContents.read(fs, directory)))
        .as("the changes in %s", directory)
        .isEmpty();
  }

  private static void requireExplainedByFault(IOException failure, Object context) {
    String type =
        failure instanceof RemoteException remote
            ? remote.getClassName()
            : failure.getClass().getName();
    if (WRONG_ANSWERS.contains(type)) {
      throw new AssertionError("A wrong answer: " + failure + "\n" + context, failure);
    }
  }
}
