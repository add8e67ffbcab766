package dev.varve.namenode.snapshot;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.entry;

import com.google.common.collect.ImmutableSortedSet;
import dev.varve.namenode.Pages;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.Namespaces;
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

public class SpaceTest {
  @Rule public final RigRule rigs = new RigRule();
  private final Random dice = RigRule.dice();
  private Rig rig;

  @Before
  public void start() throws IOException {
    rig = rigs.stepped();
    rig.write("/r/d/f", 20, 8);
    rig.snapshots().create("/r", "s1");
  }

  @Test
  public void whatTwoSnapshotsShareIsFreedOnlyByBoth() throws Exception {
    rig.write("/r/g", 5, 8);
    rig.snapshots().create("/r", "s2");
    assertThat(exclusive("/r")).containsExactly(entry("s2", 0L), entry("s1", 0L));
    delete("/r/d", "/r/g");

    assertThat(exclusive("/r")).containsExactly(entry("s2", 5L), entry("s1", 0L));
    assertThat(rig.snapshots().reclaimable("/r", List.of("s1", "s2", "s1"))).isEqualTo(25);

    rig.files().deleteSnapshot("/r", "s2");
    rig.finishJobs(dice);
    assertThat(exclusive("/r")).containsExactly(entry("s1", 20L));
  }

  @Test
  public void blockCountsOnlyWhenNoPartOfItIsSeen() throws Exception {
    rig.files().truncate("/r/d/f", 9, "client");
    assertThat(exclusive("/r")).containsExactly(entry("s1", 4L));

    rig.snapshots().create("/r", "s2");
    rig.files().deleteSnapshot("/r", "s1");
    delete("/r/d");
    assertThat(exclusive("/r")).as("two whole blocks").containsExactly(entry("s2", 16L));
  }

  @Test
  public void clonesAndNestedRootsKeepBlocksToo() throws Exception {
    rig.snapshots().create("/r/d", "inner");
    rig.snapshots().startClone("/r", "s1", "/copy");
    rig.finishJobs(dice);
    delete("/r/d/f");
    assertThat(exclusive(null)).containsOnly(entry("s1", 0L), entry("inner", 0L));

    delete("/copy");
    assertThat(exclusive(null)).containsOnly(entry("s1", 0L), entry("inner", 0L));

    rig.files().deleteSnapshot("/r", "s1");
    rig.finishJobs(dice);
    assertThat(exclusive(null)).containsOnly(entry("inner", 20L));
  }

  @Test
  public void countIsExactWithLittleMemoryAndShortTurns() throws Exception {
    rig.write("/r/d/big", 400, 8);
    rig.snapshots().create("/r/d", "inner");
    rig.snapshots().startClone("/r/d", "inner", "/r/twin");
    rig.finishJobs(dice);
    rig.write("/r/twin/single", 7, 8);
    rig.files().deleteSnapshot("/r/d", "inner");
    rig.snapshots().create("/r", "s2");
    delete("/r/d", "/r/twin");
    long root = rig.files().getFileInfo("/r").getFileId();
    NavigableSet<Long> newest =
        ImmutableSortedSet.of(Pages.list(rig.snapshots(), "/r").get(0).id());
    Blocks blocks = rig.blocks().blocks();
    Namespaces namespaces = rig.namespaces();
    Space space = new Space(blocks, 11, 6);

    SpaceTally tally = SpaceTally.getDefaultInstance();
    while (!tally.getComplete()) {
      SpaceTally sofar = tally;
      tally = namespaces.read(Caller.SYSTEM, tree -> space.turn(tree).count(root, newest, sofar));
      assertThat(tally.getSharedCount()).isLessThanOrEqualTo(6);
    }

    assertThat(tally.getBytes()).isEqualTo(407);
  }

  @Test
  public void listIsPagedAcrossRootsAndShowsUsersTheirOwn() throws Exception {
    for (int i = 0; i < 600; i++) {
      rig.snapshots().create("/r/d", "n" + i);
    }
    rig.snapshots().create("/r/d/f", "file");
    rig.files().setOwner("/r/d/f", "alice", null);
    rig.files().setPermission("/r/d", new FsPermission((short) 0711));

    assertThat(rig.snapshots().list(null, new byte[0]).isLast()).isFalse();
    assertThat(Pages.list(rig.snapshots(), null)).hasSize(602).doesNotHaveDuplicates();
    assertThat(Pages.list(rig.snapshots(), "/r/d")).hasSize(600).doesNotHaveDuplicates();
    assertThat(RigRule.as("alice", () -> exclusive(null))).containsOnlyKeys("file");
    assertThatThrownBy(() -> RigRule.as("alice", () -> exclusive("/r/d")))
        .isInstanceOf(AccessControlException.class);
  }

  private void delete(String... paths) throws Exception {
    for (String path : paths) {
      rig.files().delete(path, true);
    }
    rig.finishJobs(dice);
  }

  private Map<String, Long> exclusive(String path) throws IOException {
    Map<String, Long> bytes = new LinkedHashMap<>();
    Pages.list(rig.snapshots(), path)
        .forEach(each -> bytes.put(each.name(), each.exclusiveBytes()));
    return bytes;
  }
}
