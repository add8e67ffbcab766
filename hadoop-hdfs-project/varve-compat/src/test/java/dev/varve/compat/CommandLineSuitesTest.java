package dev.varve.compat;

import com.google.common.io.Resources;
import dev.varve.namenode.TestCluster;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.TestFactory;
import org.junit.jupiter.api.io.TempDir;

/** Apache's command-line suites, on the racks and with the authorization that they assume. */
class CommandLineSuitesTest {
  @TempDir static File data;
  private static TestCluster cluster;

  @BeforeAll
  static void start() throws Exception {
    for (String name :
        List.of("data15bytes", "data30bytes", "data60bytes", "data120bytes", "data1k")) {
      Files.write(data.toPath().resolve(name), Resources.toByteArray(Resources.getResource(name)));
    }
    System.setProperty("hadoop.log.dir", data.toString()); // Where metasave writes.
    cluster =
        TestCluster.builder()
            .racks("/rack1", "/rack1", "/rack2", "/rack2", "/rack2", "/rack3", "/rack4", "/rack4")
            .set(DFSConfigKeys.DFS_REPLICATION_KEY, 1)
            .set(CommonConfigurationKeys.HADOOP_SECURITY_AUTHORIZATION, true)
            .start();
  }

  @AfterAll
  static void stop() throws IOException {
    cluster.close();
  }

  @TestFactory
  Stream<DynamicTest> shellAndAdministration() throws Exception {
    return onAnEmptyFileSystem().loadCases("testHDFSConf.xml", 672);
  }

  @TestFactory
  Stream<DynamicTest> acls() throws Exception {
    return onAnEmptyFileSystem().loadCases("testAclCLIWithPosixAclInheritance.xml", 26);
  }

  @TestFactory
  Stream<DynamicTest> extendedAttributes() throws Exception {
    return onAnEmptyFileSystem().loadCases("testXAttrConf.xml", 25);
  }

  private static CommandLineCases onAnEmptyFileSystem() throws IOException {
    for (FileStatus left : cluster.fs().listStatus(new Path("/"))) {
      cluster.fs().delete(left.getPath(), true);
    }
    return new CommandLineCases(cluster, data);
  }
}
