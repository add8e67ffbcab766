package dev.varve.compat;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.File;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSTestUtil;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.IntWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.mapreduce.Job;
import org.apache.hadoop.mapreduce.lib.input.FileInputFormat;
import org.apache.hadoop.mapreduce.lib.map.TokenCounterMapper;
import org.apache.hadoop.mapreduce.lib.output.FileOutputFormat;
import org.apache.hadoop.mapreduce.lib.reduce.IntSumReducer;
import org.apache.hadoop.tools.DistCp;
import org.apache.hadoop.util.ToolRunner;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/** MapReduce and distcp, on the local runner, read snapshots while the live files differ. */
@ExtendWith(SharedCluster.class)
class StockJobsTest {
  private static final Path TOP = new Path("/jobs");
  private static final Path SOURCE = new Path(TOP, "source");
  private static final Path FIRST = new Path(SOURCE, ".snapshot/first");
  private static final Path TARGET = new Path(TOP, "target");
  private static final String BLOCKS_OF_TEXT = "clay silt clay\n".repeat(300);

  @TempDir File scratch;
  private Configuration conf;
  private DistributedFileSystem fs;

  @BeforeEach
  void takeSnapshotAndChangeAll() throws IOException {
    conf = SharedCluster.get().conf();
    conf.setInt(DFSConfigKeys.DFS_BLOCK_SIZE_KEY, 1024);
    conf.set("hadoop.tmp.dir", scratch.toString());
    conf.set("mapreduce.jobtracker.staging.root.dir", scratch.toString());
    conf.setInt(Job.COMPLETION_POLL_INTERVAL_KEY, 50);
    conf.setInt("mapreduce.task.io.sort.mb", 1);
    fs = SharedCluster.client(conf);
    DFSTestUtil.writeFile(fs, new Path(SOURCE, "long"), BLOCKS_OF_TEXT);
    DFSTestUtil.writeFile(fs, new Path(SOURCE, "short"), "sand\n");
    fs.modifyAclEntries(new Path(SOURCE, "short"), AclEntry.parseAclSpec("user:ann:r--", true));
    fs.setXAttr(new Path(SOURCE, "short"), "user.lake", new byte[] {7});
    fs.allowSnapshot(SOURCE);
    fs.createSnapshot(SOURCE, "first");
    fs.truncate(new Path(SOURCE, "long"), 5);
    fs.delete(new Path(SOURCE, "short"), false);
    DFSTestUtil.writeFile(fs, new Path(SOURCE, "new"), "gravel\n");
  }

  @AfterEach
  void cleanUp() throws IOException {
    fs.deleteSnapshot(SOURCE, "first");
    fs.delete(TOP, true);
  }

  @Test
  void wordCountSeesTheSnapshot() throws Exception {
    Job job = Job.getInstance(conf);
    job.setMapperClass(TokenCounterMapper.class);
    job.setReducerClass(IntSumReducer.class);
    job.setOutputKeyClass(Text.class);
    job.setOutputValueClass(IntWritable.class);
    FileInputFormat.addInputPath(job, FIRST);
    FileOutputFormat.setOutputPath(job, TARGET);

    assertThat(job.waitForCompletion(false)).isTrue();

    assertThat(read("part-r-00000")).isEqualTo("clay\t600\nsand\t1\nsilt\t300\n");
  }

  /** Copying in chunks makes distcp join them with concat. */
  @Test
  void distcpCopiesTheSnapshotWithItsAttributes() throws Exception {
    distcp("-pbugpax", "-blocksperchunk", "2", FIRST.toString(), TARGET.toString());

    assertThat(fs.listStatus(TARGET))
        .extracting(file -> file.getPath().getName())
        .containsExactly("long", "short");
    assertThat(read("long")).isEqualTo(BLOCKS_OF_TEXT);
    assertThat(read("short")).isEqualTo("sand\n");
    assertThat(fs.getFileChecksum(new Path(TARGET, "long")))
        .isEqualTo(fs.getFileChecksum(new Path(FIRST, "long")));
    assertThat(fs.getAclStatus(new Path(TARGET, "short")).getEntries())
        .contains(AclEntry.parseAclEntry("user:ann:r--", true));
    assertThat(fs.getXAttr(new Path(TARGET, "short"), "user.lake")).containsExactly(7);
  }

  private void distcp(String... arguments) throws Exception {
    assertThat(ToolRunner.run(conf, new DistCp(conf, null), arguments)).isZero();
  }

  private String read(String name) throws IOException {
    return DFSTestUtil.readFile(fs, new Path(TARGET, name));
  }
}
