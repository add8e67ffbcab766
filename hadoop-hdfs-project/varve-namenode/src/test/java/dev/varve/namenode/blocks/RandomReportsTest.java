package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import dev.varve.dal.FaultyStore;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.junit.Rule;
import org.junit.Test;

/**
 * Random writes, silent losses and changes, deaths, new owners and failing commits. The digests
 * always equal the rows, and after a full report the rows equal the disk.
 */
public class RandomReportsTest {
  private static final int STEPS = 200;

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private final Random random = SimulatedClusterRule.seededRandom();
  private final List<Long> blocks = new ArrayList<>();

  @Test
  public void rowsEqualTheDiskAfterEachFullReport() throws IOException {
    cluster.conf.setFloat(DFSConfigKeys.DFS_NAMENODE_SAFEMODE_THRESHOLD_PCT_KEY, 0);
    FaultyStore store =
        new FaultyStore(
            new RestorableStore(cluster.stores.open(), Duration.ZERO), random.nextLong());
    cluster.start(4, store);
    for (int step = 0; step < STEPS; step++) {
      SimulatedDataNode node = cluster.dataNodes.all().get(random.nextInt(4));
      switch (random.nextInt(10)) {
        case 0, 1, 2 -> write();
        case 3 -> release();
        case 4, 5 -> changeSilently(node);
        case 6 -> disturb(node);
        default -> {
          store.failCommitsAtRandom(0.05);
          cluster.skipTime(Duration.ofSeconds(random.nextInt(20)));
          cluster.runPeriodicTasks();
          cluster.dataNodes.step();
          checkAroundFullReport(node);
          store.failCommitsAtRandom(0);
        }
      }
    }
  }

  private void checkAroundFullReport(SimulatedDataNode node) throws IOException {
    long id = DatanodeDescriptor.idOf(node.id());
    RecordedReplicas.checked(cluster, id, 1);
    node.sendFullReport(node.active());
    assertThat(RecordedReplicas.checked(cluster, id, 1)).isEqualTo(node.replicas());
    assertThat(RecordedReplicas.summaryOf(cluster, id, 0).digest().isKnown()).isTrue();
  }

  private void write() throws IOException {
    LocatedBlock block = cluster.allocate(2);
    long id = cluster.commit(cluster.dataNodes.write(block, SimulatedBlockCluster.LENGTH));
    blocks.add(id);
    if (random.nextInt(4) == 0) {
      // The incremental report is dropped, and perhaps the replica too.
      SimulatedDataNode holder = cluster.dataNodes.holders(id).get(0);
      SimulatedReplica replica = holder.replicas().get(id);
      holder.lose(id);
      if (random.nextBoolean()) {
        holder.putSilently(id, replica);
      }
    }
  }

  private void release() throws IOException {
    if (!blocks.isEmpty()) {
      cluster.addReferences(blocks.remove(random.nextInt(blocks.size())), 2, -1);
    }
  }

  private void changeSilently(SimulatedDataNode node) {
    if (node.replicas().isEmpty()) {
      return;
    }
    long id = Iterables.get(node.replicas().keySet(), random.nextInt(node.replicas().size()));
    SimulatedReplica old = node.replicas().get(id);
    switch (random.nextInt(4)) {
      case 0 -> node.lose(id);
      case 1 -> node.putSilently(id, new SimulatedReplica(old.stamp(), old.length() - 1, true));
      case 2 -> node.putSilently(id, new SimulatedReplica(old.stamp(), old.length(), false));
      default -> cluster.dataNodes.all().get(random.nextInt(4)).putSilently(id, old);
    }
  }

  private void disturb(SimulatedDataNode node) throws IOException {
    cluster.dataNodes.setDropsCommands(random.nextInt(3) == 0);
    if (random.nextInt(4) == 0) {
      cluster.join();
      cluster.kill(cluster.members.get(0));
      cluster.expireLeases();
    } else {
      node.reportFatalDiskError();
      node.setRunning(false);
      for (int i = 0; i < 3; i++) {
        release();
        cluster.runPeriodicTasks();
        cluster.dataNodes.step();
      }
      node.setRunning(true);
    }
    cluster.dataNodes.step();
  }
}
