package dev.varve.compat;

import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.contract.AbstractFSContract;
import org.apache.hadoop.fs.contract.AbstractFSContractTestBase;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.io.IOUtils;

/**
 * The Hadoop file system contract of the shared cluster, with the options of one of Apache's
 * contract files.
 */
final class SharedClusterContract extends AbstractFSContract {
  private final URI uri;
  private FileSystem client;

  /** The options are a resource, such as {@code contract/hdfs.xml}. */
  SharedClusterContract(URI uri, String options) {
    super(SharedCluster.get().conf());
    this.uri = uri;
    addConfResource(options);
    getConf().setInt(DFSConfigKeys.DFS_BLOCK_SIZE_KEY, AbstractFSContractTestBase.TEST_FILE_LEN);
  }

  @Override
  public FileSystem getTestFileSystem() throws IOException {
    if (client == null) {
      client = FileSystem.newInstance(uri, getConf());
    }
    return client;
  }

  @Override
  public String getScheme() {
    return uri.getScheme();
  }

  @Override
  public Path getTestPath() {
    return new Path("/test");
  }

  @Override
  public void teardown() {
    IOUtils.closeStream(client);
  }
}
