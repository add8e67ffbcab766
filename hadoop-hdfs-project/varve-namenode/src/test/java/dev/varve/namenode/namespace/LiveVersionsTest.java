package dev.varve.namenode.namespace;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Key;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.StockDiffs;
import dev.varve.namenode.namespace.rows.Directory;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.junit.Rule;
import org.junit.Test;

/** The versions that readers validate are no part of what snapshots keep. */
public class LiveVersionsTest {
  @Rule public final RigRule rigs = new RigRule();

  @Test
  public void renameThereAndBackLeavesNoVersionInTheLogAndNoDiff() throws IOException {
    Rig rig = rigs.stepped();
    rig.mkdirs("/d/a", "/d/b");
    rig.snapshots().create("/d", "s");

    rig.files().rename2("/d/a", "/d/z");
    rig.files().rename2("/d/z", "/d/a");
    assertThat(StockDiffs.lines(rig.files().getSnapshotDiffReport("/d", "s", ""))).isEmpty();
    rig.files().delete("/d/b", true);

    List<Object> kept = new ArrayList<>();
    rig.runner()
        .sweep(
            UndoLog.RECORDS,
            row -> {
              LogRecord record = UndoLog.decode(row);
              kept.add(record.before(record.change().row().table()));
              return true;
            });
    assertThat(kept)
        .filteredOn(Directory.class::isInstance)
        .isNotEmpty()
        .allMatch(row -> ((Directory) row).getVersion() == 0);
    assertThat(kept)
        .filteredOn(Inode.class::isInstance)
        .isNotEmpty()
        .noneMatch(row -> ((Inode) row).hasLive());
  }

  @Test
  public void directoriesHaveVersionsOnlyOnceTheUpgradeIsFinalized() throws IOException {
    Rig rig = rigs.steppedInOldestFormat();
    rig.mkdirs("/a");
    assertThat(versionOfRoot(rig)).isZero();

    rig.files().finalizeUpgrade();
    rig.mkdirs("/b");
    assertThat(versionOfRoot(rig)).isOne();
  }

  private static long versionOfRoot(Rig rig) throws IOException {
    return rig.runner()
        .read(tx -> tx.read(Tables.DIRECTORIES, Key.of(Tables.ROOT_ID)))
        .getVersion();
  }
}
