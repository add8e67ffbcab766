package dev.varve.disk;

import dev.varve.namenode.TestCluster;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.junit.AfterClass;
import org.junit.BeforeClass;

public class VarveTest extends HdfsContract {
  private static TestCluster cluster;

  @BeforeClass
  public static void startCluster() throws Exception {
    cluster = TestCluster.builder().nameNodes(2).dataNodes(3).start();
  }

  @AfterClass
  public static void stopCluster() throws IOException {
    cluster.verifyAndClose();
  }

  @Override
  protected Configuration conf() {
    return new Configuration(cluster.conf());
  }
}
