package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.client.protocol.StartedRollback;
import dev.varve.dal.Await;
import dev.varve.dal.Threads;
import dev.varve.namenode.Dump;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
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

  @Rule public final RigRule rigs = new RigRule();

  private final Random dice = RigRule.dice();
  private final AtomicLong changes = new AtomicLong();

  /** Writers that cannot share it keep to /out. */
  private final ReadWriteLock inside = new ReentrantReadWriteLock(true);

  private Rig rig;
  private List<Rig.Server> servers;

  @Before
  public void start() throws IOException {
    rigs.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 7);
    rig = rigs.running();
    servers = List.of(rig.server(), rig.addNameNode());
    rig.mkdirs("/in/a", "/in/b", "/out/a", "/out/b");
  }

  @Test
  public void snapshotReadsTheSameWhileWritersMoveThingsInAndOutAndOthersAreDeleted()
      throws Exception {
    Map<String, Map<String, String>> firstReads = new LinkedHashMap<>();
    whileWritersRun(
        () -> {
          for (int i = 0; i < 40; i++) {
            String path = rig.snapshots().create(i % 4 == 0 ? "/" : "/in", "s" + i);
            firstReads.put(path, Dump.of(rig.files(), path));
            if (i % 2 == 1) {
              String doomed = List.copyOf(firstReads.keySet()).get(dice.nextInt(firstReads.size()));
              deleteSnapshot(doomed);
              firstReads.remove(doomed);
            }
            assertOneUnchanged(firstReads);
          }
          return null;
        });
    rig.finishJobs(dice);
    assertUnchanged(firstReads);

    for (String path : firstReads.keySet()) {
      deleteSnapshot(path);
    }
    rig.finishJobs(dice);
    rig.assertNoRowsIn(UndoLog.RECORDS, UndoLog.CHANGES, UndoLog.CLAIMS, Tables.TOMBSTONES);
  }

  @Test
  public void rollbacksAmongWritersRestoreTheTreeAndLeaveOtherSnapshotsWhole() throws Exception {
    Map<String, Map<String, String>> firstReads = new LinkedHashMap<>();
    whileWritersRun(
        () -> {
          for (int i = 0; i < 12; i++) {
            rig.files().delete("/in/own", true);
            rig.write("/in/own/d" + i + "/f", i, 8);
            for (String root : List.of("/in", "/")) {
              String path = rig.snapshots().create(root, "s" + i);
              firstReads.put(path, Dump.of(rig.files(), path));
            }
            String name = "s" + dice.nextInt(i + 1);
            Map<String, String> wanted = firstReads.get("/in/.snapshot/" + name);
            rollBackAmongAllWriters(name, i % 2 == 0, wanted);
            rollBackAmongOutsideWriters(name, i % 3 == 0, wanted);
            assertOneUnchanged(firstReads);
          }
          return null;
        });
    rig.snapshots().startRollback("/in", "s3", false, false);
    rig.finishJobs(dice);
    assertThat(Dump.of(rig.files(), "/in")).isEqualTo(firstReads.get("/in/.snapshot/s3"));
    assertUnchanged(firstReads);
  }

  @Test
  public void readersSeeTheOldTreeOrTheRestoredOneNeverAMixture() throws Exception {
    Map<String, List<String>> states = new HashMap<>();
    for (String state : List.of("x", "y")) {
      rig.files().delete("/in/a", true);
      for (int i = 0; i < 40; i++) {
        rig.mkdirs("/in/a/" + state + i);
      }
      rig.snapshots().create("/in", state);
      states.put(state, names(rig.files()));
    }
    AtomicBoolean over = new AtomicBoolean();
    Threads.race(
        3,
        thread -> {
          if (thread > 0) {
            while (!over.get()) {
              assertThat(names(servers.get(thread % 2).files())).isIn(states.values());
            }
            return;
          }
          try {
            for (int i = 0; i < 10; i++) {
              String state = i % 2 == 0 ? "x" : "y";
              rig.snapshots().startRollback("/in", state, false, false);
              assertThat(names(rig.files())).isEqualTo(states.get(state));
            }
          } finally {
            over.set(true);
          }
        });
  }

  @Test
  public void twoRollbacksThatWantTheSameDeletedInodesBothGetThem() throws Exception {
    for (int i = 0; i < 30; i++) {
      rig.write("/in/a/d" + i % 3 + "/f" + i, 10, 8);
    }
    Map<String, String> before = Dump.of(rig.files(), "/in/a");
    rig.snapshots().create("/in", "s");
    rig.files().rename2("/in/a", "/out/moved");
    rig.snapshots().create("/out", "s");
    rig.files().delete("/out/moved", true);
    rig.finishJobs(dice);

    Threads.race(
        2,
        thread ->
            servers
                .get(thread)
                .snapshots()
                .startRollback(thread == 0 ? "/in" : "/out", "s", false, false));
    rig.finishJobs(dice);

    assertThat(Dump.of(rig.files(), "/in/a")).isEqualTo(before);
    assertThat(Dump.of(rig.files(), "/out/moved")).isEqualTo(before);
    assertThat(rig.countRows(Tables.PLACES)).isEqualTo(rig.countRows(Tables.ENTRIES));
  }

  @Test
  public void crossingRenamesNeverFormALoop() throws Exception {
    for (int round = 0; round < 100; round++) {
      String top = "/loop" + round;
      rig.mkdirs(top + "/a/x", top + "/b/y");
      AtomicInteger moved = new AtomicInteger();
      Threads.race(
          2,
          thread -> {
            ClientProtocol files = servers.get(thread).files();
            boolean won =
                thread == 0
                    ? files.rename(top + "/a", top + "/b/y/a")
                    : files.rename(top + "/b", top + "/a/x/b");
            moved.addAndGet(won ? 1 : 0);
          });
      assertThat(moved).hasValue(1);
      assertThat(Dump.of(rig.files(), top)).hasSize(4);
    }
  }

  /** Writers change the tree again as soon as it is thawed, except for /in/own. */
  private void rollBackAmongAllWriters(String name, boolean backup, Map<String, String> wanted)
      throws Exception {
    long job = rig.snapshots().startRollback("/in", name, backup, false).jobId();
    Await.until(
        "the rollback has ended",
        () -> {
          Map<String, String> seen;
          try {
            seen = Dump.of(servers.get(1).files(), "/in");
          } catch (FileNotFoundException moved) {
            seen = Map.of();
          }
          if (!rig.isRunning(job)) {
            return true;
          }
          assertThat(seen).as("the tree during the rollback").isEqualTo(wanted);
          return false;
        });
    assertThat(Dump.of(rig.files(), "/in/own"))
        .isEqualTo(Dump.of(rig.files(), "/in/.snapshot/" + name + "/own"));
  }

  /** The writers go on with what they have moved out, and so the whole result can be checked. */
  private void rollBackAmongOutsideWriters(String name, boolean cancel, Map<String, String> wanted)
      throws Exception {
    long seen = changes.get();
    Await.until("the writers have made more changes", () -> changes.get() > seen + 4 * WRITERS);
    inside.writeLock().lock();
    try {
      StartedRollback started = rig.snapshots().startRollback("/in", name, true, false);
      Map<String, String> before =
          Dump.of(rig.files(), "/in/.snapshot/" + started.backupName().orElseThrow());
      boolean isCancelled = cancel && tryToCancel(started.jobId());
      Await.until("the rollback has ended", () -> !rig.isRunning(started.jobId()));
      assertThat(Dump.of(servers.get(1).files(), "/in")).isEqualTo(isCancelled ? before : wanted);
    } finally {
      inside.writeLock().unlock();
    }
  }

  private boolean tryToCancel(long job) {
    try {
      servers.get(1).snapshots().cancel(job);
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
    rig.files().deleteSnapshot(snapshot.getParent().getParent().toString(), snapshot.getName());
  }

  /**
   * Reading all of them after each step would take quadratic time; the tests do that at their end.
   */
  private void assertOneUnchanged(Map<String, Map<String, String>> firstReads) throws IOException {
    String path = List.copyOf(firstReads.keySet()).get(dice.nextInt(firstReads.size()));
    assertUnchanged(Map.of(path, firstReads.get(path)));
  }

  private void assertUnchanged(Map<String, Map<String, String>> firstReads) throws IOException {
    for (Map.Entry<String, Map<String, String>> first : firstReads.entrySet()) {
      assertThat(Dump.of(servers.get(1).files(), first.getKey()))
          .as(first.getKey())
          .isEqualTo(first.getValue());
    }
  }

  private void whileWritersRun(Callable<Void> work) throws Exception {
    AtomicBoolean over = new AtomicBoolean();
    long seed = dice.nextLong();
    Threads.race(
        1 + WRITERS,
        thread -> {
          try {
            if (thread == 0) {
              work.call();
            }
            Random random = new Random(seed + thread);
            while (thread > 0 && !over.get()) {
              boolean mayEnter = inside.readLock().tryLock(0, TimeUnit.SECONDS);
              try {
                change(servers.get(thread % 2).files(), random, mayEnter);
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

  private void change(ClientProtocol files, Random random, boolean mayEnter) throws IOException {
    rig.clock().advance(Duration.ofMillis(1));
    try {
      switch (random.nextInt(8)) {
        case 0, 1 -> files.mkdirs(anyPath(random, mayEnter), FsPermission.getDirDefault(), true);
        case 2 -> {
          // A file follows its directory into /in, and takes its writer along.
          if (mayEnter) {
            rig.write(anyPath(random, true) + "/f" + random.nextInt(3), 12, 8);
          }
        }
        case 3 ->
            files.setPermission(
                anyPath(random, mayEnter), new FsPermission((short) random.nextInt(0777)));
        case 4 -> files.delete(anyPath(random, mayEnter), true);
        default -> files.rename2(anyPath(random, mayEnter), anyPath(random, mayEnter));
      }
    } catch (FileNotFoundException
        | FileAlreadyExistsException
        | LeaseExpiredException lostToARival) {
      return;
    } catch (IOException e) {
      assertThat(e).hasMessageContaining("under source");
    }
  }

  private static String anyPath(Random random, boolean mayEnter) {
    StringBuilder path = new StringBuilder(mayEnter && random.nextBoolean() ? "/in" : "/out");
    for (int depth = random.nextInt(3); depth >= 0; depth--) {
      path.append(random.nextBoolean() ? "/a" : "/b");
    }
    return path.toString();
  }
}
