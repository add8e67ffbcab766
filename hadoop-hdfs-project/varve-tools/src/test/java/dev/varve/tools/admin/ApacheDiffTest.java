package dev.varve.tools.admin;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** The same histories on Varve and on Apache HDFS must give the stock client the same reports. */
public class ApacheDiffTest {
  private static final List<String> HISTORIES =
      List.of(
          "",
          "touch new; mkdir n/deep; touch n/deep/f; rm top",
          "rm a; touch b/c/new",
          "touch top; touch a/f",
          "chmod .; chmod a/f; chmod b/c; setrep top; xattr b; xattr b/c/g",
          "touch temporary; rm temporary; times top; times a",
          "mv top a/top; mv a/f a/f2",
          "mv a z; touch z/new; chmod z/f",
          "mv a t; mv b a; mv t b",
          "mkdir n; mv top n/top; mv b/c n/c; touch n/c/new",
          "mv b/c c; rm b",
          "mv top a/top; rm a",
          "mv a ../away; mkdir ../from; mv ../from b/arrived",
          "touch a/1; snapshot; rm a/1; touch a/2; chmod top; snapshot; mv top b/top");

  @Rule public final SharedClusterRule sharedCluster = new SharedClusterRule();
  @Rule public final TemporaryFolder scratch = new TemporaryFolder();

  @Test
  public void reportsAreTheSame() throws Exception {
    Configuration conf = new HdfsConfiguration();
    try (MiniDFSCluster apache =
        new MiniDFSCluster.Builder(conf, scratch.getRoot()).numDataNodes(0).build()) {
      for (int i = 0; i < HISTORIES.size(); i++) {
        Path root = sharedCluster.path(i + "/root");
        assertThat(reportsOf(sharedCluster.fs, root, HISTORIES.get(i)))
            .as(HISTORIES.get(i))
            .containsExactlyElementsOf(reportsOf(apache.getFileSystem(), root, HISTORIES.get(i)));
      }
    }
  }

  private static List<String> reportsOf(DistributedFileSystem fs, Path root, String history)
      throws IOException {
    play(fs, root, "touch top; touch a/f; touch b/c/g");
    fs.allowSnapshot(root);
    fs.createSnapshot(root, "s1");
    play(fs, root, history);
    fs.createSnapshot(root, "s2");
    List<String> reports = new ArrayList<>();
    for (String[] ends :
        new String[][] {
          {"s1", "s2"}, {"s2", "s1"}, {"s1", ""}, {"", "s1"}, {"s2", ""}, {"s1", "s1"}
        }) {
      // Pages follow the order of the undo log, so the client leaves a directory's lines in another
      // order.
      Stream<String> lines = fs.getSnapshotDiffReport(root, ends[0], ends[1]).toString().lines();
      reports.add(
          (List.of(ends).contains("") ? lines : lines.sorted()).collect(Collectors.joining("\n")));
    }
    return reports;
  }

  private static void play(DistributedFileSystem fs, Path root, String history) throws IOException {
    for (String step : Splitter.on("; ").omitEmptyStrings().split(history)) {
      List<String> words = Splitter.on(' ').splitToList(step);
      Path path = words.size() > 1 ? new Path(root, words.get(1)) : root;
      switch (words.get(0)) {
        case "touch" -> fs.create(path, (short) 2).close();
        case "mkdir" -> fs.mkdirs(path);
        case "rm" -> fs.delete(path, true);
        case "mv" -> fs.rename(path, new Path(root, words.get(2)), Options.Rename.NONE);
        case "chmod" -> fs.setPermission(path, new FsPermission((short) 0700));
        case "setrep" -> fs.setReplication(path, (short) 1);
        case "xattr" -> fs.setXAttr(path, "user.mark", new byte[1]);
        case "times" -> fs.setTimes(path, 1, 1);
        case "snapshot" -> fs.createSnapshot(root, "between-" + fs.getSnapshotListing(root).length);
        default -> throw new IllegalArgumentException(step);
      }
    }
  }
}
