package dev.varve.namenode.rpc;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.namenode.TestCluster;
import java.io.ByteArrayOutputStream;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.PrintStream;
import java.util.List;
import java.util.function.Supplier;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.CachePoolInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.RollingUpgradeAction;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.hdfs.tools.DFSHAAdmin;
import org.apache.hadoop.hdfs.tools.GetGroups;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.Test;

/** The calls about the server, as stock clients and tools make them. */
public class StockToolsTest {
  private static final Path ROOT = new Path("/");
  private static TestCluster cluster;

  @BeforeClass
  public static void start() throws Exception {
    cluster =
        TestCluster.builder()
            .nameNodes(2)
            .dataNodes(0)
            .set("dfs.blocksize", "3m")
            .set("fs.trash.interval", 1440)
            .set("fs.trash.checkpoint.interval", 0.01)
            .set("hadoop.security.authorization", true)
            .set("security.client.protocol.acl.blocked", "mallory")
            .start();
  }

  @AfterClass
  public static void stop() throws IOException {
    cluster.verifyAndClose();
  }

  /** Returns what the tool printed. */
  private static String run(Supplier<Tool> tool, boolean succeeds, String... args)
      throws Exception {
    ByteArrayOutputStream output = new ByteArrayOutputStream();
    PrintStream out = System.out;
    PrintStream err = System.err;
    System.setOut(new PrintStream(output, true, UTF_8));
    System.setErr(System.out);
    try {
      int status = ToolRunner.run(cluster.conf(), tool.get(), args);
      assertThat(status == 0).as(output.toString(UTF_8)).isEqualTo(succeeds);
    } finally {
      System.setOut(out);
      System.setErr(err);
    }
    return output.toString(UTF_8);
  }

  @Test
  public void everyNameNodeIsActiveAndStaysSo() throws Exception {
    assertThat(run(DFSHAAdmin::new, true, "-getAllServiceState").lines())
        .hasSize(2)
        .allMatch(line -> line.contains("active"));
    run(DFSHAAdmin::new, true, "-checkHealth", "nn1");
    assertThat(run(DFSHAAdmin::new, false, "-transitionToStandby", "nn0")).contains("stop it");
  }

  @Test
  public void imageCommandsSayWhyTheyDoNotApply() throws Exception {
    assertThat(run(DFSAdmin::new, false, "-saveNamespace")).contains("back the database up");
    assertThat(run(DFSAdmin::new, false, "-rollEdits")).contains("no log to roll");
    assertThat(run(DFSAdmin::new, false, "-rollingUpgrade", "prepare")).contains("one by one");
    assertThat(cluster.fs().rollingUpgrade(RollingUpgradeAction.QUERY)).isNull();
    assertThatThrownBy(() -> cluster.fsAs("ann").rollingUpgrade(RollingUpgradeAction.QUERY))
        .hasMessageContaining("Access denied for user ann. Superuser privilege is required");
    assertThat(cluster.fsAs("bo", "supergroup").rollingUpgrade(RollingUpgradeAction.QUERY))
        .isNull();
  }

  @Test
  public void refreshesReachEveryNameNode() throws Exception {
    for (String command :
        List.of(
            "-refreshServiceAcl",
            "-refreshUserToGroupsMappings",
            "-refreshSuperUserGroupsConfiguration",
            "-refreshCallQueue")) {
      assertThat(run(DFSAdmin::new, true, command).lines())
          .filteredOn(line -> line.contains("successful"))
          .hasSize(2);
    }
    UserGroupInformation.createUserForTesting("cy", new String[] {"geology"});
    assertThat(run(() -> new GetGroups(cluster.conf()), true, "cy")).contains("cy : geology");
  }

  @Test
  public void thePolicyKeepsABlockedUserOut() {
    assertThatThrownBy(() -> cluster.fsAs("mallory").msync())
        .hasMessageContainingAll("mallory", "is not authorized");
  }

  @Test
  public void clientsGetTheServersDefaults() throws IOException {
    DistributedFileSystem fs = cluster.fs();
    fs.msync();
    assertThat(fs.getServerDefaults().getBlockSize()).isEqualTo(3 << 20);
    assertThat(fs.getServerDefaults().getTrashInterval()).isEqualTo(1440);
    assertThat(fs.getDelegationToken("yarn")).isNull();
  }

  @Test
  public void absentFeaturesAreEmptyAndRefused() throws IOException {
    DistributedFileSystem fs = cluster.fs();
    assertThat(fs.getAllErasureCodingPolicies()).isEmpty();
    assertThat(fs.getErasureCodingPolicy(ROOT)).isNull();
    assertThatThrownBy(() -> fs.getErasureCodingPolicy(new Path("/missing")))
        .isInstanceOf(FileNotFoundException.class);
    assertThat(fs.getEZForPath(ROOT)).isNull();
    assertThat(fs.listEncryptionZones().hasNext()).isFalse();
    assertThat(fs.listCachePools().hasNext()).isFalse();
    assertThatThrownBy(() -> fs.setErasureCodingPolicy(ROOT, "RS-6-3-1024k"))
        .hasMessageStartingWith("Varve does not support erasure coding");
    assertThatThrownBy(() -> fs.createEncryptionZone(ROOT, "key"))
        .hasMessageStartingWith("Varve does not support encryption zones");
    assertThatThrownBy(() -> fs.addCachePool(new CachePoolInfo("pool")))
        .hasMessageStartingWith("Varve does not support centralized caching");
    assertThatThrownBy(fs::getInotifyEventStream)
        .hasMessageStartingWith("Varve does not support inotify");
  }

  @Test
  public void theLeaderEmptiesTheTrash() throws Exception {
    Path expired = new Path("/user/ann/.Trash/200101000000");
    cluster.fs().mkdirs(new Path("/user/ann/.Trash/Current/x"));
    cluster.fs().mkdirs(expired);
    cluster.fs().mkdirs(new Path("/user/ann/.Trash/Current/y"));
    Await.until("the old checkpoint is gone", () -> !cluster.fs().exists(expired));
  }
}
