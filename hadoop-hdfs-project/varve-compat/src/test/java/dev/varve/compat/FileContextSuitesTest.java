package dev.varve.compat;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.fs.FCStatisticsBaseTest;
import org.apache.hadoop.fs.FileContext;
import org.apache.hadoop.fs.FileContextCreateMkdirBaseTest;
import org.apache.hadoop.fs.FileContextMainOperationsBaseTest;
import org.apache.hadoop.fs.FileContextPermissionBase;
import org.apache.hadoop.fs.FileContextTestHelper;
import org.apache.hadoop.fs.FileContextURIBase;
import org.apache.hadoop.fs.FileContextUtilBase;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.extension.ExtendWith;

/** Apache's base tests of {@link FileContext}. */
@ExtendWith(SharedCluster.class)
class FileContextSuitesTest {
  @Nested
  class MainOperations extends FileContextMainOperationsBaseTest {
    @BeforeAll
    static void connect() throws IOException {
      fc = SharedCluster.newContext();
    }

    @Override
    protected FileContextTestHelper createFileContextHelper() {
      return new FileContextTestHelper("/context-operations");
    }

    @Override
    protected Path getDefaultWorkingDirectory() {
      return fc.getHomeDirectory();
    }

    @Override
    protected IOException unwrapException(IOException e) {
      return SharedCluster.unwrapped(e);
    }

    @Override
    protected boolean listCorruptedBlocksSupported() {
      return true;
    }
  }

  @Nested
  class CreateMkdir extends FileContextCreateMkdirBaseTest {
    @BeforeAll
    static void connect() throws IOException {
      fc = SharedCluster.newContext();
    }

    @Override
    protected FileContextTestHelper createFileContextHelper() {
      return new FileContextTestHelper("/context-mkdir");
    }
  }

  @Nested
  class Permissions extends FileContextPermissionBase {
    @Override
    protected FileContextTestHelper getFileContextHelper() {
      return new FileContextTestHelper("/context-permissions");
    }

    @Override
    protected FileContext getFileContext() throws IOException {
      return SharedCluster.newContext();
    }
  }

  @Nested
  class Uris extends FileContextURIBase {
    Uris() throws IOException {
      fc1 = SharedCluster.newContext();
      fc2 = SharedCluster.newContext();
    }
  }

  @Nested
  class Utilities extends FileContextUtilBase {
    Utilities() throws IOException {
      fc = SharedCluster.newContext();
    }
  }

  @Nested
  class Statistics extends FCStatisticsBaseTest {
    @BeforeEach
    void connect() throws IOException {
      fc = SharedCluster.newContext();
      fc.mkdir(fileContextTestHelper.getTestRootPath(fc), FileContext.DEFAULT_PERM, true);
      FileContext.clearStatistics();
    }

    @Override
    protected void verifyReadBytes(FileSystem.Statistics statistics) {
      assertThat(statistics.getBytesRead())
          .as("one read and one positioned read")
          .isEqualTo(2L * blockSize);
    }

    @Override
    protected void verifyWrittenBytes(FileSystem.Statistics statistics) {
      assertThat(statistics.getBytesWritten()).isEqualTo(blockSize);
    }

    @Override
    protected URI getFsUri() {
      return SharedCluster.uri();
    }
  }
}
