package dev.varve.namenode.quota;

import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_DONT_SET;
import static org.apache.hadoop.hdfs.protocol.HdfsConstants.QUOTA_RESET;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.StoreException;
import dev.varve.dal.TestThreads;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.ops.QuotaCalls;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.QuotaExceededException;
import org.junit.After;
import org.junit.Rule;
import org.junit.Test;

/** Several NameNodes with jobs on threads of their own, and trees too big for one transaction. */
public class QuotaRaceTest {
  private static final int BIG = SubtreeUsage.MAX_WALKED_INODES + 50;
  private static final int THREADS = 4;
  private static final int MOVES = Integer.getInteger("moves", 120);

  private interface Act {
    void run(int thread, Random threadRandom) throws IOException;
  }

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;
  private List<SimulatedCluster.SimulatedNameNode> nameNodes;

  private void start(boolean isFinalized) throws IOException {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 50);
    clusters.conf.set(QuotaCalls.WAIT_KEY, "1m");
    cluster = isFinalized ? clusters.running() : clusters.runningInOldestFormat();
    nameNodes = List.of(cluster.nameNode(), cluster.addNameNode(), cluster.addNameNode());
    cluster.mkdirs("/q", "/other");
  }

  @After
  public void verify() throws Exception {
    cluster.verify(random);
  }

  @Test
  public void exactlyAsManyNamesAreAdmittedAsFit() throws Exception {
    start(true);
    limitNames("/q", 101);
    AtomicInteger admitted = new AtomicInteger();

    TestThreads.runConcurrently(
        6,
        thread -> {
          for (int i = 0; i < 30; i++) {
            String name = "/" + thread + "-" + i;
            try {
              mkdirs(thread, (i % 2 == 0 ? "/q" : "/other") + name);
              if (i % 2 == 1) {
                files(thread).rename2("/other" + name, "/q" + name);
              }
              admitted.incrementAndGet();
            } catch (NSQuotaExceededException e) {
              assertThat(e).hasMessageEndingWith("quota=101 file count=102");
            }
          }
        });

    assertThat(admitted).hasValue(100);
    assertThat(names("/q")).isEqualTo(101);
  }

  @Test
  public void exactlyAsManyBlocksAreAdmittedAsFit() throws Exception {
    start(true);
    cluster.files().setQuota("/q", QUOTA_DONT_SET, 205, null);
    AtomicInteger admitted = new AtomicInteger();

    TestThreads.runConcurrently(
        6,
        thread -> {
          for (int i = 0; i < 8; i++) {
            String path = "/q/" + thread + "/" + i;
            long id = cluster.create(path, "writer", 10);
            try {
              files(thread).addBlock(path, "writer", null, null, id, null, null);
              admitted.incrementAndGet();
            } catch (DSQuotaExceededException e) {
              assertThat(e).hasMessageContaining("consumed = 210 B");
            }
          }
        });

    assertThat(admitted).hasValue(20);
    assertThat(cluster.files().getQuotaUsage("/q").getSpaceConsumed()).isEqualTo(200);
  }

  @Test
  public void bigTreeIsCountedMovedAndDeletedWhileOthersWrite() throws Exception {
    start(true);
    for (int i = 0; i < BIG / 50; i++) {
      cluster.mkdirs("/other/big/" + i + "/x".repeat(49));
    }
    limitNames("/q", BIG);
    assertThatThrownBy(() -> cluster.files().rename2("/other/big", "/q/big"))
        .isInstanceOf(NSQuotaExceededException.class)
        .hasMessageEndingWith("file count=" + (BIG + 2));
    assertThat(cluster.countRows(UsageCounterUpdater.TABLE))
        .as("counters after a refusal")
        .isEqualTo(1);

    TestThreads.runConcurrently(
        3,
        thread -> {
          for (int i = 0; i < 40 && thread > 0; i++) {
            mkdirs(thread, "/other/big/%d/new%d-%d".formatted(i % 20, thread, i));
          }
          if (thread == 0) {
            limitNames("/other", 10 * BIG);
          }
        });
    assertThat(names("/other")).isEqualTo(BIG + 82);

    limitNames("/q", BIG + 82);
    cluster.files().rename2("/other/big", "/q/big");
    assertThat(names("/q")).isEqualTo(BIG + 82);
    assertThat(names("/other")).isEqualTo(1);
    assertThat(cluster.countRows(UsageCounterUpdater.TABLE))
        .as("counters after the move")
        .isEqualTo(2);

    cluster.files().delete("/q/big", true);
    cluster.files().rename2("/q", "/other/q");
    cluster.finishJobs(random);
    assertThat(names("/other")).isEqualTo(2);
    assertThat(names("/other/q")).isEqualTo(1);
  }

  @Test
  public void countersSurviveEverythingAtOnce() throws Exception {
    start(true);
    cluster.mkdirs("/q/a", "/q/b");
    limitNames("/", 100_000);
    cluster.snapshots().create("/q", "s0");
    raceAndCheckUsage(this::act);
  }

  @Test
  public void chargesSurviveRootsThatNestMoveAndShareInodes() throws Exception {
    start(true);
    raceAndCheckUsage(this::actOnRoots);
  }

  @Test
  public void chargesSurviveThemInTheOldestFormat() throws Exception {
    start(false);
    raceAndCheckUsage(this::actOnRoots);
  }

  @Test
  public void chargesSurviveThemAcrossTheUpgrade() throws Exception {
    start(false);
    AtomicInteger acts = new AtomicInteger();
    raceAndCheckUsage(
        (thread, threadRandom) -> {
          if (acts.incrementAndGet() == THREADS * MOVES * 2 / 3) {
            files(thread).finalizeUpgrade();
          }
          actOnRoots(thread, threadRandom);
        });
    assertThat(cluster.files().upgradeStatus()).isTrue();
  }

  private void raceAndCheckUsage(Act act) throws Exception {
    long seed = random.nextLong();

    // A job that waits for one on another NameNode is woken by this periodic task.
    ScheduledExecutorService timer = Executors.newSingleThreadScheduledExecutor();
    Future<?> polling = timer.scheduleWithFixedDelay(this::findJobs, 0, 10, TimeUnit.MILLISECONDS);
    try {
      TestThreads.runConcurrently(
          THREADS, thread -> actOften(act, thread, new Random(seed + thread)));
      assertThat(polling).isNotDone();
    } finally {
      timer.shutdown();
      assertThat(timer.awaitTermination(1, TimeUnit.MINUTES)).isTrue();
    }

    cluster.finishJobs(random);
    for (String path : SubtreeDump.of(cluster.files(), "/").keySet()) {
      names(path);
    }
    assertThat(names("/")).isGreaterThan(2);
  }

  private void findJobs() {
    try {
      for (SimulatedCluster.SimulatedNameNode nameNode : nameNodes) {
        nameNode.periodicTasks().run("find jobs");
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Most of the refusals are for paths that another thread has just taken or removed. */
  private static void actOften(Act act, int thread, Random threadRandom) throws IOException {
    for (int i = 0; i < MOVES; i++) {
      try {
        act.run(thread, threadRandom);
      } catch (StoreException | QuotaExceededException e) {
        throw e;
      } catch (IOException refusal) {
        assertThat(refusal.getMessage()).doesNotContain("counted first");
      }
    }
  }

  private void act(int thread, Random threadRandom) throws IOException {
    SnapshotClient snapshots = nameNodes.get(thread % nameNodes.size()).snapshots();
    String path = anyPath(threadRandom);
    String snapshot = "s" + threadRandom.nextInt(3);
    switch (threadRandom.nextInt(14)) {
      case 0, 1, 2 -> mkdirs(thread, path);
      case 3, 4 -> cluster.write(path + "/f" + thread, 15, 10);
      case 5, 6, 7 -> files(thread).rename(path, anyPath(threadRandom));
      case 8 -> files(thread).delete(path, true);
      case 9 -> limitNames(path, threadRandom.nextInt(3) == 0 ? QUOTA_RESET : 100_000);
      case 10 -> snapshots.create("/q", snapshot);
      case 11 -> snapshots.delete("/q", List.of(snapshot));
      case 12 -> snapshots.startRollback("/q", snapshot, false, false);
      default -> files(thread).truncate(path + "/f" + thread, 0, "writer");
    }
  }

  /** Files move through several snapshot roots before they are truncated or deleted. */
  private void actOnRoots(int thread, Random threadRandom) throws IOException {
    SnapshotClient snapshots = nameNodes.get(thread % nameNodes.size()).snapshots();
    String path = anyPath(threadRandom);
    String directory =
        threadRandom.nextInt(3) == 0 ? path.substring(0, path.lastIndexOf('/')) : path;
    String file = path + "/f" + threadRandom.nextInt(2);
    String snapshot = "s" + threadRandom.nextInt(2);
    switch (threadRandom.nextInt(20)) {
      case 0, 1, 2, 3 -> cluster.write(path + "/f" + thread, 15, 10);
      case 4, 5, 6 -> files(thread).rename(file, anyPath(threadRandom));
      case 7, 8 -> files(thread).rename(path, anyPath(threadRandom));
      case 9 -> files(thread).delete(threadRandom.nextInt(4) == 0 ? path : file, true);
      case 10 -> files(thread).truncate(file, 0, "writer");
      case 11, 12 -> limitNames(directory, threadRandom.nextInt(3) == 0 ? QUOTA_RESET : 100_000);
      case 13 ->
          files(thread).setStoragePolicy(directory, threadRandom.nextBoolean() ? "HOT" : "ALL_SSD");
      case 14, 15, 16 -> snapshots.create(directory, snapshot);
      case 17, 18 -> snapshots.delete(directory, List.of(snapshot));
      default -> snapshots.startRollback(directory, snapshot, false, true);
    }
  }

  private static String anyPath(Random threadRandom) {
    StringBuilder path = new StringBuilder(threadRandom.nextInt(4) == 0 ? "/other" : "/q");
    for (int depth = threadRandom.nextInt(2); depth >= 0; depth--) {
      path.append(threadRandom.nextBoolean() ? "/a" : "/b");
    }
    return path.toString();
  }

  private ClientProtocol files(int thread) {
    return nameNodes.get(thread % nameNodes.size()).files();
  }

  private void mkdirs(int thread, String path) throws IOException {
    files(thread).mkdirs(path, FsPermission.getDirDefault(), true);
  }

  private void limitNames(String path, long limit) throws IOException {
    cluster.files().setQuota(path, limit, QUOTA_DONT_SET, null);
  }

  /** The usage in the directory's counter, after checking that a walk finds the same. */
  private long names(String path) throws IOException {
    QuotaUsage counted = cluster.files().getQuotaUsage(path);
    ContentSummary walked = cluster.files().getContentSummary(path);
    assertThat(counted.getSpaceConsumed())
        .as("space of %s", path)
        .isEqualTo(walked.getSpaceConsumed());
    assertThat(counted.getFileAndDirectoryCount())
        .as("names of %s", path)
        .isEqualTo(walked.getFileAndDirectoryCount());
    return counted.getFileAndDirectoryCount();
  }
}
