package dev.varve.compat;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.TestCluster;
import java.util.List;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.Trash;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.client.HdfsAdmin;
import org.junit.jupiter.api.Test;

/** With the setting on, stock clients keep what they delete inside its snapshottable directory. */
class SnapshotTrashTest {
  @Test
  void theTrashIsInTheNearestSnapshottableDirectory() throws Exception {
    try (TestCluster cluster =
        TestCluster.builder()
            .dataNodes(0)
            .set("dfs.namenode.snapshot.trashroot.enabled", true)
            .set(CommonConfigurationKeysPublic.FS_TRASH_INTERVAL_KEY, 60)
            .start()) {
      DistributedFileSystem fs = cluster.fs(0);
      Path trashed = new Path("/outer/inner/ann/doomed");
      fs.mkdirs(trashed);
      fs.setOwner(trashed.getParent(), "ann", null);
      HdfsAdmin admin = new HdfsAdmin(fs.getUri(), cluster.conf());
      admin.allowSnapshot(new Path("/outer"));
      admin.allowSnapshot(new Path("/outer/inner"));
      DistributedFileSystem ann = cluster.fsAs("ann");
      fs.setOwner(new Path("/outer/inner"), "ann", null);

      assertThat(
              TestCluster.as(
                  "ann",
                  List.of(),
                  () -> Trash.moveToAppropriateTrash(ann, trashed, cluster.conf())))
          .isTrue();

      assertThat(fs.exists(new Path("/outer/inner/.Trash/ann/Current" + trashed))).isTrue();
      assertThat(fs.getTrashRoots(true))
          .extracting(root -> root.getPath().toUri().getPath())
          .containsExactly("/outer/inner/.Trash/ann");
    }
  }
}
