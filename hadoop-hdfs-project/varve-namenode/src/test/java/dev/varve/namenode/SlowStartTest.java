package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.namenode.cluster.StoreMembership;
import java.time.Duration;
import java.util.concurrent.Callable;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.net.ScriptBasedMapping;
import org.junit.Test;

/** A NameNode whose start outlasts its lease takes writes from the moment that it is ready. */
public class SlowStartTest {
  private static final Duration LEASE = Duration.ofSeconds(3);

  private static final FsPermission PERMISSION = FsPermission.getDirDefault();

  private static volatile Callable<Boolean> mayGoOn;

  /** Holds up the start of a NameNode that has joined the others. */
  public static final class SlowRacks extends ScriptBasedMapping {
    public SlowRacks() throws Exception {
      Await.until("the start has lasted long enough", mayGoOn);
    }
  }

  @Test
  public void alone() throws Exception {
    try (TestCluster cluster = start(1)) {
      cluster.stopNameNodeAndFreeItsPort(0);
      long began = System.nanoTime();
      startSlowly(cluster, 0, () -> System.nanoTime() - began > LEASE.plusSeconds(1).toNanos());

      assertThat(cluster.nameNode(0).clientProtocol().mkdirs("/a", PERMISSION, true)).isTrue();
      assertThat(cluster.nameNode(0).membership().isLeader()).isTrue();
    }
  }

  @Test
  public void afterAnotherHasTakenItForDead() throws Exception {
    try (TestCluster cluster = start(2)) {
      cluster.stopNameNodeAndFreeItsPort(1);
      NameNode other = cluster.nameNode(0);
      startSlowly(cluster, 1, () -> other.runner().read(StoreMembership::members).size() == 1);

      NameNode slow = cluster.nameNode(1);
      assertThat(slow.clientProtocol().mkdirs("/a", PERMISSION, true)).isTrue();
      assertThat(slow.membership().liveIds())
          .containsExactlyInAnyOrder(slow.membership().selfId(), other.membership().selfId());
    }
  }

  private static TestCluster start(int nameNodes) throws Exception {
    return TestCluster.builder()
        .nameNodes(nameNodes)
        .dataNodes(0)
        .set("dfs.varve.namenode.lease", LEASE.toSeconds() + "s")
        .start();
  }

  private static void startSlowly(TestCluster cluster, int index, Callable<Boolean> until)
      throws Exception {
    mayGoOn = until;
    cluster.set(DFSConfigKeys.NET_TOPOLOGY_NODE_SWITCH_MAPPING_IMPL_KEY, SlowRacks.class.getName());
    cluster.startNameNode(index);
  }
}
