package dev.varve.tools.admin;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.mapreduce.Job;
import org.apache.hadoop.tools.DistCp;
import org.apache.hadoop.tools.OptionsParser;
import org.apache.hadoop.tools.mapred.CopyMapper;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** The stock DistCp, under MapReduce's local runner, keeping a copy up to date from diffs. */
public class DistCpTest {
  @Rule public final SharedClusterRule sharedCluster = new SharedClusterRule();
  @Rule public final TemporaryFolder scratch = new TemporaryFolder();

  @Before
  public void makeEqualTrees() throws Exception {
    for (String file :
        List.of("a/f", "a/sub/g", "b/h", "doomed/i", "doomed/saved", "top", "same")) {
      sharedCluster.write("source/" + file, 600);
    }
    sharedCluster.snapshot("create ~/source s1");
    sharedCluster.snapshot("clone ~/source s1 ~/target");
    sharedCluster.snapshot("create ~/target s1");
  }

  @Test
  public void diffCopiesOnlyWhatChanged() throws Exception {
    change("source");
    sharedCluster.snapshot("create ~/source s2");

    assertThat(bytesCopiedBy("-diff s1 s2 ~/source ~/target"))
        .as("g, n, saved and top")
        .isEqualTo(610 + 20 + 600 + 30);
    assertThat(sharedCluster.contents("target")).isEqualTo(sharedCluster.contents("source"));
  }

  @Test
  public void rdiffTakesTheTargetBack() throws Exception {
    change("target");
    sharedCluster.snapshot("create ~/target s2");

    assertThat(bytesCopiedBy("-rdiff s2 s1 ~/source ~/target"))
        .as("g, h, i, saved and top")
        .isEqualTo(5 * 600);
    assertThat(sharedCluster.contents("target")).isEqualTo(sharedCluster.contents("source"));
  }

  @Test
  public void diffFollowsRollbackOfTheSource() throws Exception {
    sharedCluster.rename("source/a", "source/c");
    sharedCluster.fs.delete(sharedCluster.path("source/top"), false);
    sharedCluster.snapshot("create ~/source s2");
    assertThat(bytesCopiedBy("-diff s1 s2 ~/source ~/target")).isZero();
    sharedCluster.snapshot("create ~/target s2");
    sharedCluster.snapshot("rollback ~/source s1 -noBackup");
    sharedCluster.snapshot("create ~/source s3");

    assertThat(bytesCopiedBy("-diff s2 s3 ~/source ~/target")).isEqualTo(600);
    assertThat(sharedCluster.contents("target"))
        .isEqualTo(sharedCluster.contents("source/.snapshot/s1"));
  }

  private void change(String root) throws IOException {
    String[] renames = {
      "a", "t", "b", "a", "t", "b", "a/h", "doomed/h", "doomed/saved", "saved", "b/f", "new/f"
    };
    sharedCluster.write(root + "/new/n", 20);
    for (int i = 0; i < renames.length; i += 2) {
      sharedCluster.rename(root + "/" + renames[i], root + "/" + renames[i + 1]);
    }
    sharedCluster.fs.delete(sharedCluster.path(root + "/doomed"), true);
    sharedCluster.append(root + "/b/sub/g", 10);
    sharedCluster.write(root + "/top", 30);
  }

  private long bytesCopiedBy(String line) throws Exception {
    Configuration conf = sharedCluster.cluster.conf();
    conf.set("hadoop.tmp.dir", scratch.getRoot().toString());
    conf.set("mapreduce.jobtracker.staging.root.dir", scratch.getRoot().toString());
    conf.setInt("mapreduce.client.completion.pollinterval", 50);
    conf.setInt("mapreduce.client.progressmonitor.pollinterval", 50);
    try (Job job =
        new DistCp(conf, OptionsParser.parse(sharedCluster.words("-m 1 -update " + line)))
            .execute()) {
      return job.getCounters().findCounter(CopyMapper.Counter.BYTESCOPIED).getValue();
    }
  }
}
