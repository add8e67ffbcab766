package dev.varve.namenode.ops;

import static dev.varve.namenode.SimulatedClusterRule.as;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.client.SnapshotInfo;
import dev.varve.client.protocol.UnconfirmedFilesRecord;
import dev.varve.namenode.PagedAnswers;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/** What users are told of a snapshot whose open files had no DataNode to ask. */
public class UnconfirmedFilesTest {
  @Rule public final SimulatedClusterRule rule = new SimulatedClusterRule();

  @Test
  public void theSuperuserLearnsThePathsAndOthersTheNumber() throws Exception {
    SimulatedCluster cluster = rule.stepped();
    cluster.mkdirs("/r");
    cluster.snapshots().create("/r", "whole");
    long id = cluster.create("/r/wal", "writer", 100);
    LocatedBlock block = cluster.files().addBlock("/r/wal", "writer", null, null, id, null, null);
    cluster.dataNodes().flush(block, 9);
    cluster.dataNodes().get(block.getLocations()[0]).setRunning(false);
    String backup =
        cluster.snapshots().startRollback("/r", "whole", true, false).backupName().orElseThrow();

    UnconfirmedFilesRecord named = new UnconfirmedFilesRecord(1, List.of("/r/wal"));
    assertThat(cluster.snapshots().unconfirmedFiles("/r", "whole")).isEmpty();
    assertThat(cluster.snapshots().unconfirmedFiles("/r", backup)).hasValue(named);
    assertThat(as("bob", () -> cluster.snapshots().unconfirmedFiles("/r", backup)))
        .hasValue(new UnconfirmedFilesRecord(1, List.of()));
    assertThat(PagedAnswers.list(cluster.snapshots(), "/r"))
        .extracting(SnapshotInfo::unconfirmedFiles)
        .containsExactly(Optional.of(named), Optional.empty());
  }
}
