package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import com.google.common.collect.ImmutableSortedSet;
import dev.varve.namenode.PagedAnswers;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.snapshot.rows.SpaceTally;
import java.io.IOException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableSet;
import java.util.Random;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.security.AccessControlException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class ReclaimableSpaceTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Before
  public void start() throws IOException {
    cluster = clusters.stepped();
    cluster.write("/r/d/f", 20, 8);
    cluster.snapshots().create("/r", "s1");
  }

  @Test
  public void whatTwoSnapshotsShareIsFreedOnlyByBoth() throws Exception {
    cluster.write("/r/g", 5, 8);
    cluster.snapshots().create("/r", "s2");
    assertThat(exclusive("/r")).containsExactly(entry("s2", 0L), entry("s1", 0L));
    delete("/r/d", "/r/g");

    assertThat(exclusive("/r")).containsExactly(entry("s2", 5L), entry("s1", 0L));
    assertThat(cluster.snapshots().reclaimable("/r", List.of("s1", "s2", "s1"))).isEqualTo(25);

    cluster.files().deleteSnapshot("/r", "s2");
    cluster.finishJobs(random);
    assertThat(exclusive("/r")).containsExactly(entry("s1", 20L));
  }

  @Test
  public void blockCountsOnlyWhenNoPartOfItIsSeen() throws Exception {
    cluster.files().truncate("/r/d/f", 9, "client");
    assertThat(exclusive("/r")).containsExactly(entry("s1", 4L));

    cluster.snapshots().create("/r", "s2");
    cluster.files().deleteSnapshot("/r", "s1");
    delete("/r/d");
    assertThat(exclusive("/r")).as("two whole blocks").containsExactly(entry("s2", 16L));
  }

  @Test
  public void clonesAndNestedRootsKeepBlocksToo() throws Exception {
    cluster.snapshots().create("/r/d", "inner");
    cluster.snapshots().startClone("/r", "s1", "/copy");
    cluster.finishJobs(random);
    delete("/r/d/f");
    assertThat(exclusive(null)).containsOnly(entry("s1", 0L), entry("inner", 0L));

    delete("/copy");
    assertThat(exclusive(null)).containsOnly(entry("s1", 0L), entry("inner", 0L));

    cluster.files().deleteSnapshot("/r", "s1");
    cluster.finishJobs(random);
    assertThat(exclusive(null)).containsOnly(entry("inner", 20L));
  }

  @Test
  public void countIsExactWithLittleMemoryAndShortScans() throws Exception {
    cluster.write("/r/d/big", 400, 8);
    cluster.snapshots().create("/r/d", "inner");
    cluster.snapshots().startClone("/r/d", "inner", "/r/twin");
    cluster.finishJobs(random);
    cluster.write("/r/twin/single", 7, 8);
    cluster.files().deleteSnapshot("/r/d", "inner");
    cluster.snapshots().create("/r", "s2");
    delete("/r/d", "/r/twin");
    long root = cluster.files().getFileInfo("/r").getFileId();
    NavigableSet<Long> newest =
        ImmutableSortedSet.of(PagedAnswers.list(cluster.snapshots(), "/r").get(0).id());
    BlockManager blockManager = cluster.blockService().blockManager();
    NamespaceRunner namespaceRunner = cluster.namespaceRunner();
    ReclaimableSpace reclaimableSpace = new ReclaimableSpace(blockManager, 11, 6);

    SpaceTally tally = SpaceTally.getDefaultInstance();
    while (!tally.getComplete()) {
      SpaceTally soFar = tally;
      tally =
          namespaceRunner.read(
              Caller.SYSTEM,
              reader -> reclaimableSpace.startScan(reader).count(root, newest, soFar));
      assertThat(tally.getSharedCount()).isLessThanOrEqualTo(6);
    }

    assertThat(tally.getBytes()).isEqualTo(407);
  }

  @Test
  public void listIsPagedAcrossRootsAndShowsUsersTheirOwn() throws Exception {
    for (int i = 0; i < 600; i++) {
      cluster.snapshots().create("/r/d", "n" + i);
    }
    cluster.snapshots().create("/r/d/f", "file");
    cluster.files().setOwner("/r/d/f", "alice", null);
    cluster.files().setPermission("/r/d", new FsPermission((short) 0711));

    assertThat(cluster.snapshots().list(null, new byte[0]).isLast()).isFalse();
    assertThat(PagedAnswers.list(cluster.snapshots(), null)).hasSize(602).doesNotHaveDuplicates();
    assertThat(PagedAnswers.list(cluster.snapshots(), "/r/d")).hasSize(600).doesNotHaveDuplicates();
    assertThat(SimulatedClusterRule.as("alice", () -> exclusive(null))).containsOnlyKeys("file");
    assertThatThrownBy(() -> SimulatedClusterRule.as("alice", () -> exclusive("/r/d")))
        .isInstanceOf(AccessControlException.class);
  }

  private void delete(String... paths) throws Exception {
    for (String path : paths) {
      cluster.files().delete(path, true);
    }
    cluster.finishJobs(random);
  }

  private Map<String, Long> exclusive(String path) throws IOException {
    Map<String, Long> bytes = new LinkedHashMap<>();
    PagedAnswers.list(cluster.snapshots(), path)
        .forEach(each -> bytes.put(each.name(), each.exclusiveBytes()));
    return bytes;
  }
}
