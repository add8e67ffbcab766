package dev.varve.namenode.namespace;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Key;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.StockDiffs;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Directory;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

/** The versions that readers validate are no part of what snapshots keep. */
public class LiveVersionsTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void renameThereAndBackLeavesNoVersionInTheLogAndNoDiff() throws IOException {
    SimulatedCluster cluster = clusters.stepped();
    cluster.mkdirs("/d/a", "/d/b");
    cluster.snapshots().create("/d", "s");

    cluster.files().rename2("/d/a", "/d/z");
    cluster.files().rename2("/d/z", "/d/a");
    assertThat(StockDiffs.lines(cluster.files().getSnapshotDiffReport("/d", "s", ""))).isEmpty();
    cluster.files().delete("/d/b", true);

    List<Object> savedRows = new ArrayList<>();
    cluster
        .runner()
        .forEachRow(
            UndoLog.RECORDS,
            row -> {
              UndoRecord record = UndoLog.decode(row);
              savedRows.add(record.before(record.change().row().table()));
              return true;
            });
    assertThat(savedRows)
        .filteredOn(Directory.class::isInstance)
        .isNotEmpty()
        .allMatch(row -> ((Directory) row).getVersion() == 0);
    assertThat(savedRows)
        .filteredOn(Inode.class::isInstance)
        .isNotEmpty()
        .noneMatch(row -> ((Inode) row).hasLive());
  }

  @Test
  public void directoriesHaveVersionsOnlyOnceTheUpgradeIsFinalized() throws IOException {
    SimulatedCluster cluster = clusters.steppedInOldestFormat();
    cluster.mkdirs("/a");
    assertThat(versionOfRoot(cluster)).isZero();

    cluster.files().finalizeUpgrade();
    cluster.mkdirs("/b");
    assertThat(versionOfRoot(cluster)).isOne();
  }

  private static long versionOfRoot(SimulatedCluster cluster) throws IOException {
    return cluster
        .runner()
        .read(tx -> tx.read(NamespaceTables.DIRECTORIES, Key.of(NamespaceTables.ROOT_INODE_ID)))
        .getVersion();
  }
}
