package dev.varve.compat;

import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.fs.FileContextTestWrapper;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FileSystemTestWrapper;
import org.apache.hadoop.fs.SymlinkBaseTest;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.extension.ExtendWith;

/** Apache's base test of symbolic links, through both client interfaces. */
@ExtendWith(SharedCluster.class)
class SymlinkSuitesTest {
  abstract static class Links extends SymlinkBaseTest {
    @Override
    protected String getScheme() {
      return HdfsConstants.HDFS_URI_SCHEME;
    }

    @Override
    protected String testBaseDir1() {
      return "/test1";
    }

    @Override
    protected String testBaseDir2() {
      return "/test2";
    }

    @Override
    protected URI testURI() {
      return SharedCluster.uri();
    }

    @Override
    protected IOException unwrapException(IOException e) {
      return SharedCluster.unwrapped(e);
    }
  }

  @Nested
  class ThroughFileContext extends Links {
    @BeforeAll
    static void connect() throws IOException {
      wrapper = new FileContextTestWrapper(SharedCluster.newContext(), "/context-links");
    }
  }

  @Nested
  class ThroughFileSystem extends Links {
    @BeforeAll
    static void connect() throws IOException {
      Configuration conf = SharedCluster.get().conf();
      conf.set(CommonConfigurationKeys.FS_DEFAULT_NAME_KEY, SharedCluster.uri().toString());
      wrapper = new FileSystemTestWrapper(FileSystem.get(conf), "/links");
    }

    /** Not a test here, as in Apache's own run: this client creates a file's missing parents. */
    @Override
    public void testCreateFileViaDanglingLinkParent() {}
  }
}
