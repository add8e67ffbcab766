package dev.varve.disk;

import java.io.IOException;
import org.apache.hadoop.conf.Configuration;

public class ApacheHdfsTest extends HdfsContract {
  @Override
  protected Configuration conf() throws IOException {
    return SharedMiniDfsCluster.conf();
  }
}
