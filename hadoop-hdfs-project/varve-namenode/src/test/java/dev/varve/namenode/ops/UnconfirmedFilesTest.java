package dev.varve.namenode.ops;

import static dev.varve.namenode.RigRule.as;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.client.SnapshotInfo;
import dev.varve.client.protocol.UnconfirmedFilesRecord;
import dev.varve.namenode.Pages;
import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** What users are told of a snapshot whose open files had no DataNode to ask. */
public class UnconfirmedFilesTest {
  @Rule public final RigRule rule = new RigRule();

  @Test
  public void theSuperuserLearnsThePathsAndOthersTheNumber() throws Exception {
    Rig rig = rule.stepped();
    rig.mkdirs("/r");
    rig.snapshots().create("/r", "whole");
    long id = rig.create("/r/wal", "writer", 100);
    LocatedBlock block = rig.files().addBlock("/r/wal", "writer", null, null, id, null, null);
    rig.dataNodes().flush(block, 9);
    rig.dataNodes().get(block.getLocations()[0]).setRunning(false);
    String backup =
        rig.snapshots().startRollback("/r", "whole", true, false).backupName().orElseThrow();

    UnconfirmedFilesRecord named = new UnconfirmedFilesRecord(1, List.of("/r/wal"));
    assertThat(rig.snapshots().unconfirmedFiles("/r", "whole")).isEmpty();
    assertThat(rig.snapshots().unconfirmedFiles("/r", backup)).hasValue(named);
    assertThat(as("bob", () -> rig.snapshots().unconfirmedFiles("/r", backup)))
        .hasValue(new UnconfirmedFilesRecord(1, List.of()));
    assertThat(Pages.list(rig.snapshots(), "/r"))
        .extracting(SnapshotInfo::unconfirmedFiles)
        .containsExactly(Optional.of(named), Optional.empty());
  }
}
