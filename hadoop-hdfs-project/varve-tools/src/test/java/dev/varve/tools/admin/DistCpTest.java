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
  @Rule public final SharedClusterRule live = new SharedClusterRule();
  @Rule public final TemporaryFolder scratch = new TemporaryFolder();

  @Before
  public void makeEqualTrees() throws Exception {
    for (String file :
        List.of("a/f", "a/sub/g", "b/h", "doomed/i", "doomed/saved", "top", "same")) {
      live.write("source/" + file, 600);
    }
    live.snapshot("create ~/source s1");
    live.snapshot("clone ~/source s1 ~/target");
    live.snapshot("create ~/target s1");
  }

  @Test
  public void diffCopiesOnlyWhatChanged() throws Exception {
    change("source");
    live.snapshot("create ~/source s2");

    assertThat(bytesCopiedBy("-diff s1 s2 ~/source ~/target"))
        .as("g, n, saved and top")
        .isEqualTo(610 + 20 + 600 + 30);
    assertThat(live.contents("target")).isEqualTo(live.contents("source"));
  }

  @Test
  public void rdiffTakesTheTargetBack() throws Exception {
    change("target");
    live.snapshot("create ~/target s2");

    assertThat(bytesCopiedBy("-rdiff s2 s1 ~/source ~/target"))
        .as("g, h, i, saved and top")
        .isEqualTo(5 * 600);
    assertThat(live.contents("target")).isEqualTo(live.contents("source"));
  }

  @Test
  public void diffFollowsRollbackOfTheSource() throws Exception {
    live.rename("source/a", "source/c");
    live.fs.delete(live.path("source/top"), false);
    live.snapshot("create ~/source s2");
    assertThat(bytesCopiedBy("-diff s1 s2 ~/source ~/target")).isZero();
    live.snapshot("create ~/target s2");
    live.snapshot("rollback ~/source s1 -noBackup");
    live.snapshot("create ~/source s3");

    assertThat(bytesCopiedBy("-diff s2 s3 ~/source ~/target")).isEqualTo(600);
    assertThat(live.contents("target")).isEqualTo(live.contents("source/.snapshot/s1"));
  }

  private void change(String root) throws IOException {
    String[] renames = {
      "a", "t", "b", "a", "t", "b", "a/h", "doomed/h", "doomed/saved", "saved", "b/f", "new/f"
    };
    live.write(root + "/new/n", 20);
    for (int i = 0; i < renames.length; i += 2) {
      live.rename(root + "/" + renames[i], root + "/" + renames[i + 1]);
    }
    live.fs.delete(live.path(root + "/doomed"), true);
    live.append(root + "/b/sub/g", 10);
    live.write(root + "/top", 30);
  }

  private long bytesCopiedBy(String line) throws Exception {
    Configuration conf = live.cluster.conf();
    conf.set("hadoop.tmp.dir", scratch.getRoot().toString());
    conf.set("mapreduce.jobtracker.staging.root.dir", scratch.getRoot().toString());
    conf.setInt("mapreduce.client.completion.pollinterval", 50);
    conf.setInt("mapreduce.client.progressmonitor.pollinterval", 50);
    try (Job job =
        new DistCp(conf, OptionsParser.parse(live.words("-m 1 -update " + line))).execute()) {
      return job.getCounters().findCounter(CopyMapper.Counter.BYTESCOPIED).getValue();
    }
  }
}
