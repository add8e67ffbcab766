package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.client.protocol.StartedRollback;
import dev.varve.dal.Await;
import dev.varve.dal.TestThreads;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.undolog.UndoLog;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.ReadWriteLock;
import java.util.concurrent.locks.ReentrantReadWriteLock;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.server.namenode.LeaseExpiredException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Real threads on two NameNodes, for what the model test's single thread cannot meet. */
public class SnapshotRaceTest {
  private static final int WRITERS = 4;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final Random random = SimulatedClusterRule.seededRandom();
  private final AtomicLong changes = new AtomicLong();

  /** A writer that cannot get the read lock changes only /out. */
  private final ReadWriteLock inside = new ReentrantReadWriteLock(true);

  private SimulatedCluster cluster;
  private List<SimulatedCluster.SimulatedNameNode> nameNodes;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 7);
    cluster = clusters.running();
    nameNodes = List.of(cluster.nameNode(), cluster.addNameNode());
    cluster.mkdirs("/in/a", "/in/b", "/out/a", "/out/b");
  }

  @Test
  public void snapshotReadsTheSameWhileWritersMoveThingsInAndOutAndOthersAreDeleted()
      throws Exception {
    Map<String, Map<String, String>> firstReads = new LinkedHashMap<>();
    whileWritersRun(
        () -> {
          for (int i = 0; i < 40; i++) {
            String path = cluster.snapshots().create(i % 4 == 0 ? "/" : "/in", "s" + i);
            firstReads.put(path, SubtreeDump.of(cluster.files(), path));
            if (i % 2 == 1) {
              String toDelete =
                  List.copyOf(firstReads.keySet()).get(random.nextInt(firstReads.size()));
              deleteSnapshot(toDelete);
              firstReads.remove(toDelete);
            }
            assertOneUnchanged(firstReads);
          }
          return null;
        });
    cluster.finishJobs(random);
    assertUnchanged(firstReads);

    for (String path : firstReads.keySet()) {
      deleteSnapshot(path);
    }
    cluster.finishJobs(random);
    cluster.assertNoRowsIn(
        UndoLog.RECORDS, UndoLog.CHANGES, UndoLog.CLAIMS, NamespaceTables.TOMBSTONES);
  }

  @Test
  public void rollbacksAmongWritersRestoreTheTreeAndLeaveOtherSnapshotsWhole() throws Exception {
    Map<String, Map<String, String>> firstReads = new LinkedHashMap<>();
    whileWritersRun(
        () -> {
          for (int i = 0; i < 12; i++) {
            cluster.files().delete("/in/own", true);
            cluster.write("/in/own/d" + i + "/f", i, 8);
            for (String root : List.of("/in", "/")) {
              String path = cluster.snapshots().create(root, "s" + i);
              firstReads.put(path, SubtreeDump.of(cluster.files(), path));
            }
            String name = "s" + random.nextInt(i + 1);
            Map<String, String> wanted = firstReads.get("/in/.snapshot/" + name);
            rollBackAmongAllWriters(name, i % 2 == 0, wanted);
            rollBackAmongOutsideWriters(name, i % 3 == 0, wanted);
            assertOneUnchanged(firstReads);
          }
          return null;
        });
    cluster.snapshots().startRollback("/in", "s3", false, false);
    cluster.finishJobs(random);
    assertThat(SubtreeDump.of(cluster.files(), "/in"))
        .isEqualTo(firstReads.get("/in/.snapshot/s3"));
    assertUnchanged(firstReads);
  }

  @Test
  public void readersSeeTheOldTreeOrTheRestoredOneNeverAMixture() throws Exception {
    Map<String, List<String>> states = new HashMap<>();
    for (String state : List.of("x", "y")) {
      cluster.files().delete("/in/a", true);
      for (int i = 0; i < 40; i++) {
        cluster.mkdirs("/in/a/" + state + i);
      }
      cluster.snapshots().create("/in", state);
      states.put(state, names(cluster.files()));
    }
    AtomicBoolean over = new AtomicBoolean();
    TestThreads.runConcurrently(
        3,
        thread -> {
          if (thread > 0) {
            while (!over.get()) {
              assertThat(names(nameNodes.get(thread % 2).files())).isIn(states.values());
            }
            return;
          }
          try {
            for (int i = 0; i < 10; i++) {
              String state = i % 2 == 0 ? "x" : "y";
              cluster.snapshots().startRollback("/in", state, false, false);
              assertThat(names(cluster.files())).isEqualTo(states.get(state));
            }
          } finally {
            over.set(true);
          }
        });
  }

  @Test
  public void twoRollbacksThatWantTheSameDeletedInodesBothGetThem() throws Exception {
    for (int i = 0; i < 30; i++) {
      cluster.write("/in/a/d" + i % 3 + "/f" + i, 10, 8);
    }
    Map<String, String> before = SubtreeDump.of(cluster.files(), "/in/a");
    cluster.snapshots().create("/in", "s");
    cluster.files().rename2("/in/a", "/out/moved");
    cluster.snapshots().create("/out", "s");
    cluster.files().delete("/out/moved", true);
    cluster.finishJobs(random);

    TestThreads.runConcurrently(
        2,
        thread ->
            nameNodes
                .get(thread)
                .snapshots()
                .startRollback(thread == 0 ? "/in" : "/out", "s", false, false));
    cluster.finishJobs(random);

    assertThat(SubtreeDump.of(cluster.files(), "/in/a")).isEqualTo(before);
    assertThat(SubtreeDump.of(cluster.files(), "/out/moved")).isEqualTo(before);
    assertThat(cluster.countRows(NamespaceTables.LOCATIONS))
        .isEqualTo(cluster.countRows(NamespaceTables.ENTRIES));
  }

  @Test
  public void crossingRenamesNeverFormALoop() throws Exception {
    for (int round = 0; round < 100; round++) {
      String top = "/loop" + round;
      cluster.mkdirs(top + "/a/x", top + "/b/y");
      AtomicInteger moved = new AtomicInteger();
      TestThreads.runConcurrently(
          2,
          thread -> {
            ClientProtocol files = nameNodes.get(thread).files();
            boolean won =
                thread == 0
                    ? files.rename(top + "/a", top + "/b/y/a")
                    : files.rename(top + "/b", top + "/a/x/b");
            moved.addAndGet(won ? 1 : 0);
          });
      assertThat(moved).hasValue(1);
      assertThat(SubtreeDump.of(cluster.files(), top)).hasSize(4);
    }
  }

  /** Writers change the tree again as soon as it is thawed, except for /in/own. */
  private void rollBackAmongAllWriters(String name, boolean backup, Map<String, String> wanted)
      throws Exception {
    long job = cluster.snapshots().startRollback("/in", name, backup, false).jobId();
    Await.until(
        "the rollback has ended",
        () -> {
          Map<String, String> seen;
          try {
            seen = SubtreeDump.of(nameNodes.get(1).files(), "/in");
          } catch (FileNotFoundException moved) {
            seen = Map.of();
          }
          if (!cluster.isRunning(job)) {
            return true;
          }
          assertThat(seen).as("the tree during the rollback").isEqualTo(wanted);
          return false;
        });
    assertThat(SubtreeDump.of(cluster.files(), "/in/own"))
        .isEqualTo(SubtreeDump.of(cluster.files(), "/in/.snapshot/" + name + "/own"));
  }

  /** The writers go on with what they have moved out, and so the whole result can be checked. */
  private void rollBackAmongOutsideWriters(String name, boolean cancel, Map<String, String> wanted)
      throws Exception {
    long seen = changes.get();
    Await.until("the writers have made more changes", () -> changes.get() > seen + 4 * WRITERS);
    inside.writeLock().lock();
    try {
      StartedRollback started = cluster.snapshots().startRollback("/in", name, true, false);
      Map<String, String> before =
          SubtreeDump.of(cluster.files(), "/in/.snapshot/" + started.backupName().orElseThrow());
      boolean isCancelled = cancel && tryToCancel(started.jobId());
      Await.until("the rollback has ended", () -> !cluster.isRunning(started.jobId()));
      assertThat(SubtreeDump.of(nameNodes.get(1).files(), "/in"))
          .isEqualTo(isCancelled ? before : wanted);
    } finally {
      inside.writeLock().unlock();
    }
  }

  private boolean tryToCancel(long job) {
    try {
      nameNodes.get(1).snapshots().cancel(job);
      return true;
    } catch (IOException e) {
      assertThat(e).hasMessageContaining("already succeeded");
      return false;
    }
  }

  private static List<String> names(ClientProtocol files) throws IOException {
    return Stream.of(
            files.getListing("/in/a", HdfsFileStatus.EMPTY_NAME, false).getPartialListing())
        .map(HdfsFileStatus::getLocalName)
        .toList();
  }

  private void deleteSnapshot(String path) throws IOException {
    Path snapshot = new Path(path);
    cluster.files().deleteSnapshot(snapshot.getParent().getParent().toString(), snapshot.getName());
  }

  /**
   * Reading all of them after each step would take quadratic time; the tests do that at their end.
   */
  private void assertOneUnchanged(Map<String, Map<String, String>> firstReads) throws IOException {
    String path = List.copyOf(firstReads.keySet()).get(random.nextInt(firstReads.size()));
    assertUnchanged(Map.of(path, firstReads.get(path)));
  }

  private void assertUnchanged(Map<String, Map<String, String>> firstReads) throws IOException {
    for (Map.Entry<String, Map<String, String>> first : firstReads.entrySet()) {
      assertThat(SubtreeDump.of(nameNodes.get(1).files(), first.getKey()))
          .as(first.getKey())
          .isEqualTo(first.getValue());
    }
  }

  private void whileWritersRun(Callable<Void> work) throws Exception {
    AtomicBoolean over = new AtomicBoolean();
    long seed = random.nextLong();
    TestThreads.runConcurrently(
        1 + WRITERS,
        thread -> {
          try {
            if (thread == 0) {
              work.call();
            }
            Random threadRandom = new Random(seed + thread);
            while (thread > 0 && !over.get()) {
              boolean mayEnter = inside.readLock().tryLock(0, TimeUnit.SECONDS);
              try {
                change(nameNodes.get(thread % 2).files(), threadRandom, mayEnter);
                changes.incrementAndGet();
              } finally {
                if (mayEnter) {
                  inside.readLock().unlock();
                }
              }
            }
          } finally {
            over.set(true);
          }
        });
  }

  private void change(ClientProtocol files, Random threadRandom, boolean mayEnter)
      throws IOException {
    cluster.clock().advance(Duration.ofMillis(1));
    try {
      switch (threadRandom.nextInt(8)) {
        case 0, 1 ->
            files.mkdirs(anyPath(threadRandom, mayEnter), FsPermission.getDirDefault(), true);
        case 2 -> {
          // A file follows its directory into /in, and takes its writer along.
          if (mayEnter) {
            cluster.write(anyPath(threadRandom, true) + "/f" + threadRandom.nextInt(3), 12, 8);
          }
        }
        case 3 ->
            files.setPermission(
                anyPath(threadRandom, mayEnter),
                new FsPermission((short) threadRandom.nextInt(0777)));
        case 4 -> files.delete(anyPath(threadRandom, mayEnter), true);
        default -> files.rename2(anyPath(threadRandom, mayEnter), anyPath(threadRandom, mayEnter));
      }
    } catch (FileNotFoundException
        | FileAlreadyExistsException
        | LeaseExpiredException lostToARival) {
      return;
    } catch (IOException e) {
      assertThat(e).hasMessageContaining("under source");
    }
  }

  private static String anyPath(Random threadRandom, boolean mayEnter) {
    StringBuilder path = new StringBuilder(mayEnter && threadRandom.nextBoolean() ? "/in" : "/out");
    for (int depth = threadRandom.nextInt(3); depth >= 0; depth--) {
      path.append(threadRandom.nextBoolean() ? "/a" : "/b");
    }
    return path.toString();
  }
}
