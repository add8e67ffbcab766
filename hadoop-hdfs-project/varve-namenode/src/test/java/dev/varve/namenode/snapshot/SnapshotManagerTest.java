package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.FaultyStore;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.IOException;
import java.util.EnumSet;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.FSLimitException;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.SnapshotAccessControlException;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.security.AccessControlException;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class SnapshotManagerTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private SimulatedCluster cluster;
  private ClientProtocol files;

  @Before
  public void start() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT, 3);
    cluster = clusters.stepped();
    files = cluster.files();
    cluster.write("/a/b/f", 10, 8);
  }

  @Test
  public void stockCallsNeedASuperuserToAllowAndTheOwnerToTake() throws Exception {
    files.setOwner("/a", "alice", null);
    assertThatThrownBy(() -> files.createSnapshot("/a", "s"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("not a snapshottable directory: /a");
    assertThatThrownBy(
            () -> SimulatedClusterRule.as("alice", () -> cluster.snapshots().create("/a", "s")))
        .isInstanceOf(AccessControlException.class);
    files.allowSnapshot("/a");
    assertThatThrownBy(() -> SimulatedClusterRule.as("bob", () -> files.createSnapshot("/a", "s")))
        .isInstanceOf(AccessControlException.class);

    assertThat(SimulatedClusterRule.as("alice", () -> files.createSnapshot("/a", "s")))
        .isEqualTo("/a/.snapshot/s");
    assertThat(files.createSnapshot("/a", null)).matches("/a/.snapshot/s\\d{8}-\\d{6}\\.\\d{3}");
    assertThat(SimulatedClusterRule.as("bob", files::getSnapshottableDirListing)).isNull();
    assertThatThrownBy(() -> files.disallowSnapshot("/a"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("has snapshot(s)");
  }

  @Test
  public void badNamesAndLimitsAreRefusedAndChangeNothing() throws IOException {
    cluster.snapshots().create("/a", "s");
    for (String name : List.of("x/y", "..", "a:b", ".snapshot", "n".repeat(256), "s")) {
      assertThatThrownBy(() -> files.createSnapshot("/a", name))
          .as(name)
          .isInstanceOfAny(
              InvalidPathException.class,
              HadoopIllegalArgumentException.class,
              FSLimitException.class,
              SnapshotException.class);
    }
    assertThatThrownBy(() -> cluster.snapshots().delete("/a", List.of("s", "t")))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining("snapshot t");
    assertThatThrownBy(() -> files.renameSnapshot("/a", "t", "u"))
        .isInstanceOf(SnapshotException.class);
    assertThat(cluster.list("/a/.snapshot"))
        .extracting(HdfsFileStatus::getLocalName)
        .containsExactly("s");

    files.createSnapshot("/a", "t");
    files.createSnapshot("/a", "u");
    assertThatThrownBy(() -> files.renameSnapshot("/a", "t", "u"))
        .hasMessageContaining("u already exists");
    assertThatThrownBy(() -> files.createSnapshot("/a", "v"))
        .isInstanceOf(SnapshotException.class)
        .hasMessageContaining(DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT);
  }

  @Test
  public void nothingInASnapshotCanBeChanged() throws IOException {
    cluster.snapshots().create("/a", "s");
    String file = "/a/.snapshot/s/b/f";
    List<ThrowingCallable> changes =
        List.of(
            () -> files.delete(file, true),
            () -> files.delete("/a/.snapshot/s", true),
            () -> files.rename(file, "/g"),
            () -> files.rename2("/a/b/f", "/a/.snapshot/s/g"),
            () -> cluster.mkdirs("/a/.snapshot/s/c"),
            () -> cluster.create(file, "client", 8),
            () ->
                files.append(file, "client", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND))),
            () -> files.truncate(file, 0, "client"),
            () -> files.setPermission(file, FsPermission.getDefault()),
            () -> files.setOwner(file, "bob", null),
            () -> files.setTimes(file, 1, 1),
            () -> files.setReplication(file, (short) 2),
            () -> files.allowSnapshot("/a/.snapshot/s/b"));
    for (ThrowingCallable change : changes) {
      assertThatThrownBy(change).isInstanceOf(SnapshotAccessControlException.class);
    }
  }

  @Test
  public void whatHoldsASnapshotCanBeRenamedButNotDeletedReplacedOrTrashed() throws IOException {
    cluster.mkdirs("/a/empty", "/other");
    cluster.snapshots().create("/a/empty", "s");
    cluster.snapshots().create("/a/b/f", "s");
    List<ThrowingCallable> removals =
        List.of(
            () -> files.delete("/a", true),
            () -> files.rename2("/other", "/a/empty", Options.Rename.OVERWRITE),
            () -> files.rename2("/a", "/trashed", Options.Rename.TO_TRASH),
            () -> cluster.create("/a/b/f", "client", 8));
    for (ThrowingCallable removal : removals) {
      assertThatThrownBy(removal)
          .isInstanceOf(SnapshotException.class)
          .hasMessageContaining("already has snapshots");
    }

    files.rename2("/a/b", "/other/b");
    assertThat(files.getFileInfo("/other/b/f/.snapshot/s").getLen()).isEqualTo(10);
    assertThatThrownBy(() -> files.delete("/other", true)).hasMessageContaining("/other/b/f");
    files.deleteSnapshot("/a/empty", "s");
    assertThat(files.delete("/a", true)).isTrue();
  }

  @Test
  public void nestedRootsAreListedDeepestFirst() throws IOException {
    for (String root : List.of("/a", "/", "/a/b")) {
      cluster.snapshots().create(root, "s");
    }
    assertThat(files.getSnapshottableDirListing())
        .extracting(root -> root.getFullPath().toString())
        .containsExactly("/a/b", "/a", "/");
    assertThat(files.getSnapshotListing("/a"))
        .extracting(snapshot -> snapshot.getFullPath().toString())
        .containsExactly("/a/.snapshot/s");
  }

  @Test
  public void callWhoseCommitLosesItsReplyHappensOnceAndSucceeds() throws IOException {
    files.allowSnapshot("/a");
    clusters.store().failNextCommits(FaultyStore.Fault.LOST_REPLY);
    String path = files.createSnapshot("/a", null);
    assertThat(cluster.list("/a/.snapshot"))
        .extracting(status -> status.getFullName("/a/.snapshot"))
        .containsExactly(path);

    clusters.store().failNextCommits(FaultyStore.Fault.LOST_REPLY);
    assertThat(files.rename("/a/b", "/a/c")).isTrue();
  }
}
