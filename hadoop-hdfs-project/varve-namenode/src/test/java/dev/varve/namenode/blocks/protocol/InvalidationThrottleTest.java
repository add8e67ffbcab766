package dev.varve.namenode.blocks.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.LockMode;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.stream.LongStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.junit.Rule;
import org.junit.Test;

public class InvalidationThrottleTest {
  private static final int NODES = 200;
  private static final int COMMAND = 2_000;

  @Rule public final TestStores stores = new TestStores();

  @Test
  public void unconfirmedDeletionsHoldBackFurtherOnesButNeverAll() throws IOException {
    InvalidationThrottle throttle = throttleWithoutALimitOfItsOwn();
    throttle.startInterval(0);
    assertThat(commandsAllowed(throttle)).isEqualTo(125);
    throttle.startInterval(240_000);
    assertThat(commandsAllowed(throttle)).isEqualTo(5);
    throttle.startInterval(300_000);
    assertThat(commandsAllowed(throttle)).isEqualTo(1);
  }

  private static long commandsAllowed(InvalidationThrottle throttle) {
    return LongStream.range(0, NODES).filter(node -> throttle.tryAcquire(node, COMMAND)).count();
  }

  private InvalidationThrottle throttleWithoutALimitOfItsOwn() throws IOException {
    Configuration conf = new Configuration(false);
    conf.setInt(DFSConfigKeys.DFS_BLOCK_INVALIDATE_LIMIT_KEY, COMMAND);
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_INVALIDATE_WORK_PCT_PER_ITERATION, 1);
    TransactionRunner runner = new TransactionRunner(stores.open());
    runner.update(FileSystemIdentity.generate(Clock.systemUTC())::insert);
    Membership membership = StoreMembership.join(runner, "host:8020", Duration.ofHours(1));
    BlockContext context =
        BlockContext.open(runner, "pool", BlockSettings.read(conf), Clock.systemUTC());
    runner.update(
        tx -> {
          for (long node = 0; node < NODES; node++) {
            context.nodes().lock(tx, node, LockMode.EXCLUSIVE);
            context
                .nodes()
                .save(
                    tx,
                    node,
                    DatanodeRow.newBuilder()
                        .setLiveness(Liveness.LIVE)
                        .setOwner(membership.selfId()));
          }
        });
    return new InvalidationThrottle(context, membership);
  }
}
