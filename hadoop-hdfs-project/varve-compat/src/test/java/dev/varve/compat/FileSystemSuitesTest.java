package dev.varve.compat;

import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.fs.FSMainOperationsBaseTest;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FileSystemContractBaseTest;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Apache's base tests of {@link FileSystem}. */
@ExtendWith(SharedCluster.class)
class FileSystemSuitesTest {
  @Nested
  class Contract extends FileSystemContractBaseTest {
    @BeforeEach
    void connect() throws IOException {
      Configuration conf = SharedCluster.get().conf();
      conf.set(CommonConfigurationKeys.FS_PERMISSIONS_UMASK_KEY, TEST_UMASK);
      fs = SharedCluster.client(conf);
    }
  }

  @Nested
  class MainOperations extends FSMainOperationsBaseTest {
    private static final String TOP = "/main-operations";

    MainOperations() {
      super(TOP);
    }

    /** Some cases need a user whom permissions stop. */
    @Override
    protected FileSystem createFileSystem() throws Exception {
      FileSystem.mkdirs(SharedCluster.get().fs(), new Path(TOP), FsPermission.getDirDefault());
      return SharedCluster.get().fsAs("ann");
    }

    /** In HDFS only a superuser may ask whether something exists beneath a file. */
    @Test
    @Override
    public void testMkdirsFailsForSubdirectoryOfExistingFile() throws Exception {
      fSys = SharedCluster.get().fs();
      super.testMkdirsFailsForSubdirectoryOfExistingFile();
    }

    @Override
    protected Path getDefaultWorkingDirectory() {
      return fSys.getHomeDirectory();
    }

    @Override
    protected IOException unwrapException(IOException e) {
      return SharedCluster.unwrapped(e);
    }
  }
}
