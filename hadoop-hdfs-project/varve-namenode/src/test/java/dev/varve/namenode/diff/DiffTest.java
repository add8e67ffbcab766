package dev.varve.namenode.diff;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.protobuf.ByteString;
import dev.varve.client.Change;
import dev.varve.client.protocol.Page;
import dev.varve.dal.TestThreads;
import dev.varve.namenode.PagedAnswers;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.StoreCost;
import dev.varve.namenode.ops.cursors.DiffCursor;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.util.EnumSet;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.security.AccessControlException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class DiffTest {
  private static final byte[] FIRST_PAGE = new byte[0];

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_DIFF_LISTING_LIMIT, 40);
    cluster = clusters.stepped();
    cluster.write("/r/a/f", 12, 8);
    cluster.write("/r/b/g", 3, 8);
    cluster.mkdirs("/out");
    cluster.snapshots().create("/r", "s1");
  }

  @Test
  public void renameCycleIsOnlyRenames() throws IOException {
    move("/r/a", "/r/t", "/r/b", "/r/a", "/r/t", "/r/b");

    assertThat(since("s1")).containsExactly("M .", "R a b", "R b a");
  }

  @Test
  public void parentAndChildChangePlaces() throws IOException {
    cluster.mkdirs("/r/a/c");
    cluster.snapshots().create("/r", "s2");
    move("/r/a/c", "/r/c", "/r/a", "/r/c/a");

    assertThat(since("s2")).containsExactly("M .", "R a c/a", "M a", "R a/c c", "M a/c");
  }

  @Test
  public void fileRenamedAndThenChangedIsModifiedAtItsEarlierPath() throws IOException {
    move("/r/a/f", "/r/b/h");
    cluster.files().truncate("/r/b/h", 1, "client");

    assertThat(since("s1")).containsExactly("M a", "R a/f b/h", "M b", "M a/f");
    assertThat(diff("/r", ".", "s1")).containsExactly("M a", "R b/h a/f", "M b", "M a/f");
  }

  @Test
  public void moveIntoDirectoryThatIsThenDeletedIsDeletion() throws Exception {
    move("/r/a/f", "/r/b/f");
    cluster.files().delete("/r/b", true);

    assertThat(since("s1")).containsExactly("M .", "- b", "M a", "- a/f");
    cluster.finishJobs(random);
    assertThat(since("s1")).containsExactly("M .", "- b", "M a", "- a/f");
  }

  @Test
  public void whatIsUndoneAgainIsNoChange() throws IOException {
    cluster.clock().advance(Duration.ofSeconds(1));
    move("/r/a", "/out/a", "/out/a", "/r/a");
    cluster.write("/r/b/temporary", 1, 8);
    cluster.files().delete("/r/b/temporary", false);

    assertThat(since("s1")).isEmpty();
  }

  @Test
  public void changeOfOneExtendedAttributeAloneIsModification() throws IOException {
    List<String> paths = List.of("/r", "/r/a", "/r/a/f");
    for (String path : paths) {
      setColour(path, "red");
    }
    cluster.snapshots().create("/r", "s2");
    for (String path : paths) {
      setColour(path, "tan");
    }

    assertThat(since("s2")).containsExactly("M .", "M a", "M a/f");
  }

  @Test
  public void timesCountOnlyInThePreviewOfRollback() throws IOException {
    cluster.files().setTimes("/r/a/f", 5, 5);

    assertThat(since("s1")).isEmpty();
    assertThat(preview("s1", false)).containsExactly("M a/f");
  }

  @Test
  public void singleFileAndDirectoryBeneathRoot() throws IOException {
    cluster.snapshots().create("/r/a/f", "own");
    assertThat(diff("/r/a/f", "own", "")).isEmpty();
    cluster.files().truncate("/r/a/f", 1, "client");
    move("/r/b/g", "/r/a/g");

    assertThat(diff("/r/a/f", "own", "")).containsExactly("M .");
    assertThat(diff("/r/a", "s1", "")).containsExactly("M .", "+ g", "M f");
    assertThat(diff("/r/b", "s1", "")).containsExactly("M .", "- g");
  }

  @Test
  public void afterRollbackOnlyWhatHadMovedOutDiffers() throws Exception {
    move("/r/a/f", "/out/f", "/r/b/g", "/r/g");
    cluster.files().delete("/r/b", true);
    cluster.write("/r/new", 1, 8);
    assertThat(preview("s1", false)).containsExactly("M .", "- g", "- new", "+ b", "M a", "+ a/f");

    cluster.snapshots().startRollback("/r", "s1", true, false);
    cluster.finishJobs(random);

    assertThat(since("s1")).containsExactly("M a", "+ a/f", "- a/f");
  }

  @Test
  public void previewRefusesAsTheRollbackWould() throws IOException {
    cluster.mkdirs("/r/nested");
    cluster.snapshots().create("/r/nested", "n");

    assertThatThrownBy(() -> preview("s1", false)).hasMessageContaining("would remove /r/nested");
    assertThat(preview("s1", true)).containsExactly("M .", "- nested");
    assertThatThrownBy(() -> SimulatedClusterRule.as("alice", () -> preview("s1", true)))
        .isInstanceOf(AccessControlException.class);
  }

  @Test
  public void anyNameNodeGoesOnWithThePagesEvenIfSnapshotIsRenamed() throws IOException {
    Page<Change> first = firstOfManyPages();
    cluster.snapshots().rename("/r", "s2", "renamed");
    SnapshotClient other = cluster.addNameNode().snapshots();

    List<Change> rest =
        PagedAnswers.from(first.cursor(), cursor -> other.diff("/r", "s1", "s2", cursor));

    assertThat(first.items()).hasSizeBetween(40, 43);
    assertThat(Iterables.concat(first.items(), rest)).hasSize(101).doesNotHaveDuplicates();
  }

  @Test
  public void snapshotDeletedInMidDiffIsAnErrorEvenIfItsNameIsBack() throws IOException {
    byte[] cursor = firstOfManyPages().cursor();
    byte[] lastPath =
        cluster
            .files()
            .getSnapshotDiffReportListing("/r", "s1", "s2", FIRST_PAGE, -1)
            .getLastPath();
    cluster.files().deleteSnapshot("/r", "s2");
    cluster.snapshots().create("/r", "s2");

    assertThatThrownBy(() -> cluster.snapshots().diff("/r", "s1", "s2", cursor))
        .isInstanceOf(SnapshotException.class)
        .hasMessage("The snapshot s2 of /r was deleted during the diff");
    assertThatThrownBy(
            () -> cluster.files().getSnapshotDiffReportListing("/r", "s1", "s2", lastPath, -1))
        .hasMessageContaining("deleted during the diff");
  }

  @Test
  public void diffThatRacesWithDeletionIsWholeOrFails() throws Exception {
    firstOfManyPages();
    TestThreads.runConcurrently(
        2,
        thread -> {
          if (thread == 0) {
            assertThat(diff("/r", "s1", "s2")).hasSize(101);
            cluster.files().deleteSnapshot("/r", "s1");
            cluster.finishJobs(random);
          } else {
            assertThatThrownBy(
                    () -> {
                      while (true) {
                        assertThat(diff("/r", "s1", "s2")).hasSize(101);
                      }
                    })
                .isInstanceOf(SnapshotException.class);
          }
        });
  }

  @Test
  public void cursorIsGoodOnlyForItsOwnDiff() throws IOException {
    byte[] cursor = firstOfManyPages().cursor();
    byte[] cut =
        DiffCursor.parseFrom(cursor).toBuilder()
            .setAfter(ByteString.copyFromUtf8("x"))
            .build()
            .toByteArray();

    assertThatThrownBy(() -> cluster.snapshots().diff("/out", "s1", "s2", cursor))
        .hasMessageContaining("moved or replaced");
    for (byte[] bad : List.of(cut, "a/path".getBytes(UTF_8))) {
      assertThatThrownBy(() -> cluster.snapshots().diff("/r", "s1", "s2", bad))
          .isInstanceOf(HadoopIllegalArgumentException.class);
    }
  }

  @Test
  public void strangerLearnsNoNameThatListingWouldHide() throws Exception {
    cluster.mkdirs("/r/private/secret");
    cluster.files().setPermission("/r/private", new FsPermission((short) 0711));
    cluster.snapshots().create("/r", "s2");
    cluster.mkdirs("/r/public");
    assertThat(SimulatedClusterRule.as("eve", () -> since("s2")))
        .containsExactly("M .", "+ public");

    cluster.snapshots().create("/r", "s3");
    move("/r/a/f", "/r/private/secret/f");
    assertEveIsRefusedAt("/r/private", "s3", "");
    assertEveIsRefusedAt("/r/private", "", "s3");

    cluster.snapshots().create("/r", "s4");
    cluster.files().delete("/r/private/secret", true);
    cluster.files().setPermission("/r/private", new FsPermission((short) 0755));
    assertEveIsRefusedAt("/r/private", "s4", "");

    cluster.files().setPermission("/r", new FsPermission((short) 0711));
    assertEveIsRefusedAt("/r", "s2", "s3");
  }

  @Test
  public void costFollowsTheChangesAndNotTheTreeOrItsHistory() throws Exception {
    cluster.mkdirs("/r/a/spool1");
    cluster.write("/r/a/log", 8, 8);
    setColour("/r/b/g", "none");
    cluster.snapshots().create("/r", "hour1");
    for (int hour = 2; hour <= 30; hour++) {
      playHour(hour);
    }
    StoreCost newest = costOfHour(30);
    StoreCost oldest = costOfHour(3);
    for (int i = 0; i < 1_500; i++) {
      cluster.mkdirs("/r/a/d" + i);
    }
    for (int hour = 31; hour <= 300; hour++) {
      playHour(hour);
    }

    System.out.printf(
        "diffs: %s and %s, then %s and %s%n", oldest, newest, costOfHour(3), costOfHour(300));
    costOfHour(300)
        .assertAtMost("the last diff", newest.rows() * 5 / 4, newest.roundTrips() * 5 / 4);
    costOfHour(3).assertAtMost("an early diff", oldest.rows() * 5 / 4, oldest.roundTrips() * 5 / 4);
  }

  @Test
  public void refusalsSayWhatIsMissing() throws IOException {
    cluster.mkdirs("/r/late");

    assertThatThrownBy(() -> since("nope"))
        .hasMessage("Cannot find the snapshot of directory /r with name nope");
    assertThatThrownBy(() -> diff("/out", "s1", "")).hasMessageContaining("neither snapshottable");
    assertThatThrownBy(() -> diff("/gone", "s1", "")).isInstanceOf(FileNotFoundException.class);
    assertThatThrownBy(() -> diff("/r/late", "s1", ""))
        .hasMessage("/r/late is not in the snapshot s1 of /r");
    assertThatThrownBy(() -> diff("/r/.snapshot/s1", "s1", ""))
        .hasMessageContaining("inside a snapshot");
  }

  private void assertEveIsRefusedAt(String path, String from, String to) {
    assertThatThrownBy(() -> SimulatedClusterRule.as("eve", () -> diff("/r", from, to)))
        .isInstanceOf(AccessControlException.class)
        .hasMessageContaining("inode=\"" + path + "\"")
        .hasMessageNotContaining("secret");
  }

  private Page<Change> firstOfManyPages() throws IOException {
    for (int i = 0; i < 100; i++) {
      cluster.mkdirs("/r/a/d" + i);
    }
    cluster.snapshots().create("/r", "s2");
    return cluster.snapshots().diff("/r", "s1", "s2", FIRST_PAGE);
  }

  /** Only a look at their extents and attributes tells whether /r/a/f and /r/b/g differ. */
  private void playHour(int hour) throws IOException {
    cluster.files().delete("/r/a/spool" + (hour - 1), true);
    cluster.mkdirs("/r/a/spool" + hour);
    setColour("/r/b/g", "colour" + hour);
    cluster.files().setReplication("/r/a/f", (short) 2);
    cluster.files().setReplication("/r/a/f", (short) 1);
    cluster.files().setReplication("/r/a/log", (short) (1 + hour % 2));
    cluster.snapshots().create("/r", "hour" + hour);
  }

  private StoreCost costOfHour(int hour) throws Exception {
    return StoreCost.of(
        clusters.store(),
        () ->
            assertThat(diff("/r", "hour" + (hour - 1), "hour" + hour))
                .containsExactlyInAnyOrder(
                    "M a", "- a/spool" + (hour - 1), "+ a/spool" + hour, "M a/log", "M b/g"));
  }

  private void setColour(String path, String colour) throws IOException {
    cluster
        .files()
        .setXAttr(
            path,
            XAttrHelper.buildXAttr("user.colour", colour.getBytes(UTF_8)),
            EnumSet.allOf(XAttrSetFlag.class));
  }

  /** Renames from each path to the next. */
  private void move(String... pairs) throws IOException {
    for (int i = 0; i < pairs.length; i += 2) {
      cluster.files().rename2(pairs[i], pairs[i + 1], Options.Rename.NONE);
    }
  }

  private List<String> since(String name) throws IOException {
    return diff("/r", name, "");
  }

  private List<String> diff(String path, String from, String to) throws IOException {
    return PagedAnswers.lines(PagedAnswers.diff(cluster.snapshots(), path, from, to));
  }

  private List<String> preview(String name, boolean force) throws IOException {
    return PagedAnswers.lines(
        PagedAnswers.all(cursor -> cluster.snapshots().previewRollback("/r", name, force, cursor)));
  }
}
