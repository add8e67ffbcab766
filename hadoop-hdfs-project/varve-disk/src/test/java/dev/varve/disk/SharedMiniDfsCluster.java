package dev.varve.disk;

import java.io.File;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.MiniDFSCluster;

/** One MiniDFSCluster for all tests of a JVM. */
public final class SharedMiniDfsCluster {
  private static MiniDFSCluster cluster;

  private SharedMiniDfsCluster() {}

  /** A client's configuration. */
  public static synchronized Configuration conf() throws IOException {
    if (cluster == null) {
      Configuration conf = new HdfsConfiguration();
      conf.set("dfs.heartbeat.interval", "1s");
      conf.setInt("dfs.replication", 1);
      conf.setInt("dfs.client.block.write.locateFollowingBlock.initial.delay.ms", 20);
      conf.setInt("dfs.client.block.write.locateFollowingBlock.retries", 12);
      conf.set("dfs.datanode.http.address", "127.0.0.1:0");
      MiniDFSCluster started = new MiniDFSCluster.Builder(conf, new File("target/minidfs")).build();
      started.waitActive();
      cluster = started;
    }
    Configuration conf = new Configuration(cluster.getConfiguration(0));
    conf.set("fs.defaultFS", cluster.getURI().toString());
    return conf;
  }
}
