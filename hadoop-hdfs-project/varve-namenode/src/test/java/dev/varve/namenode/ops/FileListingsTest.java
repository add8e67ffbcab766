package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import org.apache.hadoop.fs.BatchedRemoteIterator.BatchedEntries;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.CorruptFileBlocks;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.OpenFileEntry;
import org.apache.hadoop.hdfs.protocol.OpenFilesIterator.OpenFilesType;
import org.apache.hadoop.security.AccessControlException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** The listings of open and of corrupt files, and paths under {@code /.reserved}. */
public class FileListingsTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private SimulatedCluster cluster;
  private ClientProtocol files;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_LIST_OPENFILES_NUM_RESPONSES, 2);
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_CORRUPT_FILE_BLOCKS_RETURNED_KEY, 2);
    cluster = clusters.stepped();
    files = cluster.files();
  }

  @Test
  public void openFilesAreListedWhereTheyAreNow() throws IOException {
    for (String path : List.of("/a/1", "/ab/2", "/a/3", "/gone/4", "/old/5")) {
      cluster.create(path, "client", 8);
    }
    cluster.write("/a/closed", 1, 8);
    files.delete("/gone", true);
    files.rename("/old", "/a/new");

    assertThat(open(OpenFilesType.ALL_OPEN_FILES, "/"))
        .containsExactly("/a/1", "/ab/2", "/a/3", "/a/new/5");
    assertThat(open(OpenFilesType.ALL_OPEN_FILES, "/a/"))
        .containsExactly("/a/1", "/a/3", "/a/new/5");
    assertThat(open(OpenFilesType.BLOCKING_DECOMMISSION, "/")).isEmpty();
  }

  @Test
  public void lostBlocksAreListedUnderEachFileOrElseTheSnapshotThatKeepsThem() throws Exception {
    cluster.write("/a/live", 3, 1);
    cluster.write("/a/d/kept", 1, 1);
    cluster.write("/a/sound", 1, 1);
    cluster.snapshots().create("/a", "s");
    cluster.snapshots().startClone("/a", "s", "/copy");
    cluster.finishJobs(SimulatedClusterRule.seededRandom());
    assertThat(corrupt("/")).isEmpty();

    lose("/a/live");
    lose("/a/d/kept");
    files.delete("/a/d/kept", false);
    files.delete("/copy/d/kept", false);
    cluster.assertDataNodesEventuallyHold(cluster.dataNodes().blockIds());

    assertThat(corrupt("/a"))
        .containsExactly("/a/live", "/a/live", "/a/live", "/a/.snapshot/s/d/kept");
    assertThat(corrupt("/copy")).containsExactly("/copy/live", "/copy/live", "/copy/live");
    assertThat(corrupt("/")).hasSize(7);
    assertThat(corrupt("/a/sound")).isEmpty();
  }

  @Test
  public void onlyASuperuserMayList() {
    assertThatThrownBy(() -> SimulatedClusterRule.as("ann", () -> corrupt("/")))
        .isInstanceOf(AccessControlException.class);
    assertThatThrownBy(
            () -> SimulatedClusterRule.as("ann", () -> open(OpenFilesType.ALL_OPEN_FILES, "/")))
        .isInstanceOf(AccessControlException.class);
  }

  @Test
  public void anInodesPathFollowsItAndOpensNoDoor() throws Exception {
    String byId = "/.reserved/.inodes/" + cluster.write("/a/f", 1, 8);
    files.rename("/a", "/b");
    files.setTimes(byId, 7, -1);
    files.setPermission("/b", new FsPermission((short) 0700));

    assertThat(files.getFileInfo("/b/f").getModificationTime()).isEqualTo(7);
    assertThat(files.getFileInfo(byId + "/..").getFileId())
        .isEqualTo(files.getFileInfo("/b").getFileId());
    assertThatThrownBy(
            () -> SimulatedClusterRule.as("ann", () -> files.getBlockLocations(byId, 0, 1)))
        .isInstanceOf(AccessControlException.class);
    assertThat(cluster.list("/.reserved"))
        .extracting(HdfsFileStatus::getLocalName)
        .containsExactly(".inodes", "raw");
    files.delete("/b", true);
    assertThatThrownBy(() -> files.getFileInfo(byId)).isInstanceOf(FileNotFoundException.class);
  }

  private void lose(String path) throws IOException {
    files.reportBadBlocks(
        files
            .getBlockLocations(path, 0, Long.MAX_VALUE)
            .getLocatedBlocks()
            .toArray(LocatedBlock[]::new));
  }

  private List<String> open(OpenFilesType type, String within) throws IOException {
    List<String> paths = new ArrayList<>();
    long after = 0;
    BatchedEntries<OpenFileEntry> page;
    do {
      page = files.listOpenFiles(after, EnumSet.of(type), within);
      assertThat(page.size()).isLessThanOrEqualTo(2);
      for (int i = 0; i < page.size(); i++) {
        paths.add(page.get(i).getFilePath());
        after = page.get(i).getId();
      }
    } while (page.hasMore());
    return paths;
  }

  private List<String> corrupt(String within) throws IOException {
    List<String> paths = new ArrayList<>();
    CorruptFileBlocks page = files.listCorruptFileBlocks(within, null);
    while (page.getFiles().length > 0) {
      paths.addAll(List.of(page.getFiles()));
      page = files.listCorruptFileBlocks(within, page.getCookie());
    }
    return paths;
  }
}
