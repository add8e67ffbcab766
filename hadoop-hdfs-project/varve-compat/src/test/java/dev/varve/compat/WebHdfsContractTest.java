package dev.varve.compat;

import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.lang.reflect.Method;
import java.net.URI;
import java.util.Map;
import java.util.Set;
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
import org.junit.jupiter.api.extension.ConditionEvaluationResult;
import org.junit.jupiter.api.extension.ExecutionCondition;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.extension.ExtensionContext;

/** The contract suites, and Apache's base tests, through the stock WebHDFS client. */
@ExtendWith(WebHdfsContractTest.ClientLimitations.class)
class WebHdfsContractTest extends ContractSuites {
  private static final URI NAMESERVICE = URI.create("webhdfs://" + ClusterLayout.NAMESERVICE);

  /**
   * Skips the cases that the WebHDFS client fails, or passes only by winning a race, against any
   * NameNode.
   */
  static final class ClientLimitations implements ExecutionCondition {
    private static final Map<String, Set<String>> EXCLUDED =
        Map.of(
            "WebHDFS has no such feature",
            Set.of(
                "LeaseRecovery",
                "MultipartUploader",
                "PathHandle",
                "SafeMode",
                "Unbuffer",
                "testSyncable"),
            "The client does not wait for the DataNode to open the file, so the case is a race",
            Set.of(
                "testCreatedFileIsImmediatelyVisible",
                "testCreatedFileIsVisibleOnFlush",
                "testRenameFileBeingAppended"),
            "The client opens and seeks without asking or checking",
            Set.of(
                "testOpenReadDir",
                "testOpenReadDirWithChild",
                "testNegativeSeek",
                "testSeekReadClosedFile"),
            "WebHDFS refuses an offset past the end with a plain IOException",
            Set.of(
                "testEOFRanges", "testReadFullyPastEOF", "testSeekPastEndOfFileThenReseekAndRead"));

    @Override
    public ConditionEvaluationResult evaluateExecutionCondition(ExtensionContext context) {
      String name =
          context
              .getTestMethod()
              .map(Method::getName)
              .orElse(context.getRequiredTestClass().getSimpleName());
      return EXCLUDED.entrySet().stream()
          .filter(group -> group.getValue().contains(name))
          .findFirst()
          .map(group -> ConditionEvaluationResult.disabled(group.getKey()))
          .orElse(ConditionEvaluationResult.enabled("WebHDFS can do this"));
    }
  }

  @Override
  SharedClusterContract contract() {
    return new SharedClusterContract(NAMESERVICE, "contract/hdfs.xml");
  }

  @Nested
  class BaseContract extends FileSystemContractBaseTest {
    @BeforeEach
    void connect() throws IOException {
      Configuration conf = SharedCluster.get().conf();
      conf.set(CommonConfigurationKeys.FS_PERMISSIONS_UMASK_KEY, TEST_UMASK);
      fs = FileSystem.newInstance(NAMESERVICE, conf);
    }
  }

  @Nested
  class MainOperations extends FSMainOperationsBaseTest {
    private static final String TOP = "/web-operations";

    MainOperations() {
      super(TOP);
    }

    @Override
    protected FileSystem createFileSystem() throws Exception {
      FileSystem.mkdirs(SharedCluster.get().fs(), new Path(TOP), FsPermission.getDirDefault());
      return FileSystem.newInstance(NAMESERVICE, SharedCluster.get().conf(), "ann");
    }

    /** Only a superuser may ask whether something exists beneath a file. */
    @Test
    @Override
    public void testMkdirsFailsForSubdirectoryOfExistingFile() throws Exception {
      fSys = FileSystem.newInstance(NAMESERVICE, SharedCluster.get().conf());
      super.testMkdirsFailsForSubdirectoryOfExistingFile();
    }

    @Override
    protected Path getDefaultWorkingDirectory() {
      return fSys.getHomeDirectory();
    }
  }
}
