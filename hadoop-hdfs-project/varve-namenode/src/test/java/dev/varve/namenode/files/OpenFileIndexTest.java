package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import java.io.IOException;
import java.util.List;
import java.util.Random;
import org.junit.Rule;
import org.junit.Test;

/** Snapshots and rollbacks find their own open files, and pay nothing for others. */
public class OpenFileIndexTest {
  @Rule public final RigRule rigs = new RigRule();
  private final Random dice = RigRule.dice();
  private Rig rig;

  @Test
  public void openFilesElsewhereCostASnapshotAndARollbackNothing() throws Exception {
    rig = rigs.stepped();
    rig.mkdirs("/top/quiet");
    costOfSnapshotAndRollback("warm");
    List<Long> alone = costOfSnapshotAndRollback("alone");
    for (int i = 0; i < 200; i++) {
      rig.create("/top/busy/" + i, "writer", 10);
    }

    assertThat(costOfSnapshotAndRollback("beside")).isEqualTo(alone);
  }

  @Test
  public void openFilesAreFoundWhereverTheyMove() throws Exception {
    rig = rigs.stepped();
    String deep = "/d".repeat(120);
    rig.mkdirs("/r", deep);
    openWithFlushedBytes(
        "/a/b/in-directory", "/a/alone", "/in-root", deep + "/x/deep", deep + "/stays");
    rig.files().rename("/a/b", "/r");
    rig.files().rename("/a/alone", "/r");
    rig.files().rename("/in-root", "/r/b");
    rig.files().rename(deep + "/x", "/r");
    rig.verify(dice);

    rig.snapshots().create("/r", "s");
    rig.snapshots().create(deep, "s");

    assertCaptured("/r/.snapshot/s", "b/in-directory", "alone", "b/in-root", "x/deep");
    assertCaptured(deep + "/.snapshot/s", "stays");
    rig.files().delete("/r/b", true);
    rig.files().rename("/r/alone", "/");
    assertThat(rig.countRows(OpenFileIndex.TABLE)).isEqualTo(2);
    rig.verify(dice);
  }

  @Test
  public void directoryMovesWithMoreOpenFilesThanATransactionCanFollow() throws Exception {
    rig = rigs.stepped();
    rig.mkdirs("/r", "/third");
    for (int i = 0; i < 1_100; i++) {
      rig.create("/a/many/" + i, "writer", 10);
    }
    openWithFlushedBytes("/a/many/last");

    rig.files().rename("/a/many", "/r");
    rig.snapshots().create("/r", "before the job");
    rig.stepEveryJob();
    rig.files().rename("/r/many", "/third");
    rig.snapshots().create("/third", "during the job");
    rig.verify(dice);

    assertCaptured("/r/.snapshot/before the job", "many/last");
    assertCaptured("/third/.snapshot/during the job", "many/last");
    rig.files().delete("/third/many", true);
    rig.verify(dice);
    rig.assertNoRowsIn(OpenFileIndex.TABLE);
  }

  @Test
  public void upgradeIndexesTheFilesThatAreOpen() throws Exception {
    rigs.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    rig = rigs.steppedInOldestFormat();
    rig.mkdirs("/r");
    openWithFlushedBytes("/a/1", "/a/2", "/b/3", "/b/4", "/r/5");
    rig.assertNoRowsIn(OpenFileIndex.TABLE);

    rig.files().finalizeUpgrade();
    rig.stepEveryJob();
    rig.files().rename("/a", "/r");
    rig.files().rename("/b", "/r");
    rig.snapshots().create("/r", "s");
    rig.verify(dice);

    assertCaptured("/r/.snapshot/s", "a/1", "a/2", "b/3", "b/4", "5");
    assertThat(rig.countRows(OpenFileIndex.TABLE)).isEqualTo(5);
  }

  @Test
  public void verifyNoticesAWrongIndex() throws Exception {
    rig = rigs.stepped();
    long id = rig.create("/a/f", "writer", 10);
    long directory = rig.files().getFileInfo("/a").getFileId();
    rig.runner()
        .update(
            tx -> {
              tx.delete(OpenFileIndex.TABLE, Key.of(directory).add(id));
              tx.put(
                  OpenFileIndex.TABLE, Key.of(directory + 7).add(id), Empty.getDefaultInstance());
            });

    assertThat(rig.inspect(dice).problems())
        .containsExactly(
            "File %d is missing from the index of open files".formatted(id),
            "The index of open files has inode %d where no such file is open".formatted(id));
  }

  /** Round trips and rows. */
  private List<Long> costOfSnapshotAndRollback(String name) throws Exception {
    long trips = rigs.store().roundTrips();
    long rows = rigs.store().rowsRead();
    rig.snapshots().create("/top/quiet", name);
    rig.snapshots().startRollback("/top/quiet", name, false, false);
    rig.finishJobs(new Random(0));
    rig.snapshots().delete("/top/quiet", List.of(name));
    rig.finishJobs(new Random(0));
    return List.of(rigs.store().roundTrips() - trips, rigs.store().rowsRead() - rows);
  }

  private void openWithFlushedBytes(String... paths) throws IOException {
    for (String path : paths) {
      long id = rig.create(path, "writer", 10);
      rig.dataNodes().flush(rig.files().addBlock(path, "writer", null, null, id, null, null), 3);
    }
  }

  private void assertCaptured(String snapshot, String... files) throws IOException {
    for (String file : files) {
      assertThat(rig.files().getFileInfo(snapshot + "/" + file).getLen()).as(file).isEqualTo(3);
    }
  }
}
