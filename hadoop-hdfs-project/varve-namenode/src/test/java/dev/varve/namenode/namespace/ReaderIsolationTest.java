package dev.varve.namenode.namespace;

import static dev.varve.namenode.SimulatedClusterRule.as;
import static dev.varve.namenode.namespace.Races.all;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Key;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.namespace.Races.Read;
import dev.varve.namenode.namespace.Races.Step;
import java.io.IOException;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.stream.Stream;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.security.UserGroupInformation;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.runner.RunWith;
import org.junit.runners.Parameterized;

/** A read gives a state that existed, wherever in it a write falls and wherever it falls in one. */
@RunWith(Parameterized.class)
public class ReaderIsolationTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Parameterized.Parameter public boolean wholeRequests;

  private SimulatedCluster cluster;
  private ClientProtocol files;
  private Races races;

  @Parameterized.Parameters(name = "whole requests: {0}")
  public static List<Boolean> stores() {
    return List.of(false, true);
  }

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    cluster = clusters.stepped();
    files = cluster.files();
    if (wholeRequests) {
      clusters.store().interleaving().keepRequestsWhole();
    }
    races = new Races(cluster, clusters.store().interleaving());
  }

  @Test
  public void listingShowsARenamedEntryOnce() throws Exception {
    races.check(empty("a", "m", "n"), listing(""), rename("a", "z"));
    races.check(empty("m", "n", "z"), listing(""), rename("z", "a"));
  }

  @Test
  public void listingNoticesARenameThereAndBack() throws Exception {
    races.checkApart(
        empty("m", "n", "z"), listing(""), List.of(rename("z", "a")), List.of(rename("a", "z")));
  }

  @Test
  public void listingShowsACreateBeforeTheDeleteThatFollowedIt() throws Exception {
    races.check(empty("m", "n", "z"), listing(""), empty("a"), delete("z"));
  }

  @Test
  public void listingShowsAnOverwriteWhole() throws Exception {
    races.check(
        all(empty("a", "m"), write("z", 3)),
        listing(""),
        top -> files.rename2(top + "/z", top + "/a", Options.Rename.OVERWRITE));
  }

  @Test
  public void listingShowsAConcatWhole() throws Exception {
    races.check(
        all(write("a", 4), empty("m"), write("z", 4)),
        listing(""),
        top -> files.concat(top + "/a", new String[] {top + "/z"}));
  }

  @Test
  public void listingShowsAttributesInTheOrderOfTheirChanges() throws Exception {
    races.check(empty("a", "m", "z"), listing(""), chmod("a", 0600), chmod("z", 0600));
  }

  @Test
  public void longListingShowsAttributesInTheOrderOfTheirChanges() throws Exception {
    for (int i = 100; i < 220; i++) {
      cluster.mkdirs("/d/" + i);
    }
    Key middle = NamespaceTables.entryKey(files.getFileInfo("/d").getFileId(), "151").successor();

    List<HdfsFileStatus> page =
        clusters
            .store()
            .interleaving()
            .duringReads(
                (next, held) -> {
                  if (next.key().equals(middle)) {
                    all(chmod("100", 0700), chmod("219", 0700)).run("/d");
                  }
                },
                () -> cluster.list("/d"));

    assertThat(page.get(0).getPermission().toShort())
        .isEqualTo(page.get(119).getPermission().toShort())
        .isEqualTo((short) (wholeRequests ? 0777 : 0700));
  }

  @Test
  public void listingShowsNoPartOfADeletedDirectory() throws Exception {
    Step tree = empty("d/a", "d/b", "d/c");
    races.check(tree, listing("/d"), deleteAndPurgeSome("d"));
    races.check(tree, listing(""), deleteAndPurgeSome("d"));
  }

  @Test
  public void listingOfSnapshotsIsOneState() throws Exception {
    Step setUp = all(snapshot("m"), snapshot("n"), snapshot("z"));
    Read byName =
        top ->
            Stream.of(files.getSnapshotListing(top))
                .map(snapshot -> snapshot.getDirStatus().getLocalName())
                .toList();
    for (Read read : List.of(listing("/.snapshot"), byName)) {
      races.check(setUp, read, top -> files.renameSnapshot(top, "z", "a"));
    }
    races.check(setUp, listing("/.snapshot"), snapshot("a"), top -> files.deleteSnapshot(top, "z"));
  }

  @Test
  public void listingInASnapshotNeverChanges() throws Exception {
    races.check(
        all(empty("m", "n", "z"), snapshot("s")), listing("/.snapshot/s"), rename("z", "a"));
  }

  @Test
  public void statusOfADirectoryIsWholeWhileItComesOrGoes() throws Exception {
    races.check(empty(), status("/d"), top -> cluster.mkdirs(top + "/d/e"));
    races.check(empty("d/a", "d/b", "d/c"), status("/d"), deleteAndPurgeSome("d"));
  }

  @Test
  public void pathIsNotPutTogetherFromDifferentMoments() throws Exception {
    races.check(empty("d/g"), status("/d/f"), rename("d", "e"), empty("e/f"));
  }

  @Test
  public void pathNoticesAMoveThereAndBack() throws Exception {
    races.checkApart(
        top -> cluster.mkdirs(top + "/d"),
        top -> files.getFileInfo(top + "/d/f") != null,
        List.of(rename("d", "e"), empty("e/f")),
        List.of(delete("e/f"), rename("e", "d")));
    races.checkApart(
        top -> cluster.mkdirs(top + "/d"),
        summary("/d"),
        List.of(rename("d", "e"), empty("e/f")),
        List.of(delete("e/f"), rename("e", "d")));
  }

  @Test
  public void permissionHoldsForWhatIsShown() throws Exception {
    String owner = UserGroupInformation.getCurrentUser().getShortUserName();
    races.check(
        empty("d/g"),
        top -> as("bob", () -> status("/d/secret").run(top)),
        top -> as(owner, () -> run(all(chmod("d", 0700), empty("d/secret")), top)));
  }

  @Test
  public void fileIsFoundByItsIdWhileItsOldDirectoryIsDeleted() throws Exception {
    Map<String, Long> ids = new HashMap<>();
    races.check(
        all(empty("d/g"), top -> ids.put(top, cluster.write(top + "/d/f", 0, 4))),
        top -> describe(files.getFileInfo("/.reserved/.inodes/" + ids.get(top))),
        rename("d/f", "f"),
        delete("d"));
  }

  @Test
  public void blocksAreThoseOfTheFileAtThePath() throws Exception {
    Read blocks =
        top ->
            files.getBlockLocations(top + "/f", 0, 99).getLocatedBlocks().stream()
                .map(LocatedBlock::getBlockSize)
                .toList();
    races.check(write("f", 10), blocks, delete("f"));
    races.check(write("f", 10), blocks, top -> files.truncate(top + "/f", 5, "writer"));
  }

  @Test
  public void extendedAttributesAreOneState() throws Exception {
    Step setUp = all(empty("f"), xattr("a", "1"), xattr("b", "1"), xattr("c", "1"));
    Read values =
        top ->
            files.getXAttrs(top + "/f", null).stream()
                .map(xattr -> xattr.getName() + new String(xattr.getValue(), UTF_8))
                .toList();
    races.check(setUp, values, delete("f"));
    races.check(setUp, values, xattr("a", "2"), xattr("b", "2"), xattr("c", "2"));
    races.check(setUp, values, xattr("c", "2"), xattr("b", "2"), xattr("a", "2"));
  }

  @Test
  public void aclIsThatOfTheFileAtThePath() throws Exception {
    races.check(
        empty("d/f"),
        top -> files.getAclStatus(top + "/d/f").getEntries(),
        rename("d", "e"),
        top -> files.modifyAclEntries(top + "/e/f", AclEntry.parseAclSpec("user:bob:r--", true)));
  }

  @Test
  public void summaryCountsAllOfADeletedTreeOrNone() throws Exception {
    Step tree = empty("p/d/a", "p/d/b", "p/d/c");
    races.check(tree, summary("/p/d"), deleteAndPurgeSome("p/d"));
    races.check(tree, summary("/p/d"), deleteAndPurgeSome("p"));
    races.check(tree, summary("/p"), deleteAndPurgeSome("p/d"));
  }

  @Test
  public void summaryCountsARenamedSubtreeOnce() throws Exception {
    races.checkBetweenCommits(empty("a/d/f", "z/g"), summary(""), rename("a/d", "z/d"));
  }

  private Read listing(String path) {
    return top -> {
      DirectoryListing page = files.getListing(top + path, HdfsFileStatus.EMPTY_NAME, false);
      return page == null
          ? null
          : Stream.of(page.getPartialListing()).map(ReaderIsolationTest::describe).toList();
    };
  }

  private Read status(String path) {
    return top -> describe(files.getFileInfo(top + path));
  }

  private Read summary(String path) {
    return top -> {
      ContentSummary summary = files.getContentSummary(top + path);
      return List.of(summary.getDirectoryCount(), summary.getFileCount());
    };
  }

  private static boolean run(Step step, String top) throws Exception {
    step.run(top);
    return true;
  }

  private static String describe(HdfsFileStatus status) {
    return status == null
        ? "nothing"
        : "%s %s %d bytes %d children"
            .formatted(
                status.getLocalName(),
                status.getPermission(),
                status.getLen(),
                status.getChildrenNum());
  }

  private Step empty(String... names) {
    return top -> {
      for (String name : names) {
        cluster.create(top + "/" + name, "writer", 4);
      }
    };
  }

  private Step write(String name, int length) {
    return top -> cluster.write(top + "/" + name, length, 4);
  }

  private Step rename(String from, String to) {
    return top -> files.rename2(top + "/" + from, top + "/" + to);
  }

  private Step delete(String name) {
    return top -> files.delete(top + "/" + name, true);
  }

  private Step deleteAndPurgeSome(String name) {
    return all(delete(name), top -> cluster.stepAnyJob(new Random(0)));
  }

  private Step chmod(String name, int mode) {
    return top -> files.setPermission(top + "/" + name, new FsPermission((short) mode));
  }

  private Step snapshot(String name) {
    return top -> cluster.snapshots().create(top, name);
  }

  private Step xattr(String name, String value) {
    return top ->
        files.setXAttr(
            top + "/f",
            XAttrHelper.buildXAttr("user." + name, value.getBytes(UTF_8)),
            EnumSet.allOf(XAttrSetFlag.class));
  }
}
