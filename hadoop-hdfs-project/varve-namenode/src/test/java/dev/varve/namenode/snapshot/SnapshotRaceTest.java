package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;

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
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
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
            for (String root : List.of("/in", "/")) {
              String path = rig.snapshots().create(root, "s" + i);
              firstReads.put(path, Dump.of(rig.files(), path));
            }
            long job =
                rig.snapshots()
                    .startRollback("/in", "s" + dice.nextInt(i + 1), i % 2 == 0, false)
                    .jobId();
            assertOneUnchanged(firstReads);
            Await.until("the rollback has ended", () -> !rig.isRunning(job));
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
              change(servers.get(thread % 2).files(), random);
            }
          } finally {
            over.set(true);
          }
        });
  }

  private void change(ClientProtocol files, Random random) throws IOException {
    rig.clock().advance(Duration.ofMillis(1));
    try {
      switch (random.nextInt(8)) {
        case 0, 1 -> files.mkdirs(anyPath(random), FsPermission.getDirDefault(), true);
        case 2 -> rig.write(anyPath(random) + "/f" + random.nextInt(3), 12, 8);
        case 3 ->
            files.setPermission(anyPath(random), new FsPermission((short) random.nextInt(0777)));
        case 4 -> files.delete(anyPath(random), true);
        default -> files.rename2(anyPath(random), anyPath(random));
      }
    } catch (FileNotFoundException
        | FileAlreadyExistsException
        | LeaseExpiredException lostToARival) {
      return;
    } catch (IOException e) {
      assertThat(e).hasMessageContaining("under source");
    }
  }

  private static String anyPath(Random random) {
    StringBuilder path = new StringBuilder(random.nextBoolean() ? "/in" : "/out");
    for (int depth = random.nextInt(3); depth >= 0; depth--) {
      path.append(random.nextBoolean() ? "/a" : "/b");
    }
    return path.toString();
  }
}
