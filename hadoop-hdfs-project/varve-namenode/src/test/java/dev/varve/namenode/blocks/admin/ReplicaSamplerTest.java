package dev.varve.namenode.blocks.admin;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.withinPercentage;

import com.google.common.collect.ContiguousSet;
import com.google.common.collect.Lists;
import com.google.common.collect.Sets;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.LockMode;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.Liveness;
import dev.varve.namenode.blocks.datanodes.StorageEntry;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.blocks.tables.BlockInfo;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.time.Clock;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.function.Supplier;
import org.apache.hadoop.conf.Configuration;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/**
 * The error and the cost of samples. There are 20 DataNodes in 5 racks, and ids come in clumps with
 * gaps of very different widths.
 */
public class ReplicaSamplerTest {
  private static final int NODES = 20;
  private static final int NODES_PER_RACK = 4;
  private static final ReplicaSampler.Limits SMALL = new ReplicaSampler.Limits(200, 128, 4);

  @Rule public final TestStores stores = new TestStores();

  private final Random random = new Random(1);
  private final Map<Long, List<Integer>> layout = new LinkedHashMap<>();
  private FaultyStore store;
  private BlockContext context;
  private long lastId = 1L << 30;

  @Before
  public void openStore() throws IOException {
    Configuration conf = new Configuration(false);
    conf.setInt("dfs.namenode.safemode.replication.min", 2);
    store = new FaultyStore(stores.open(), 1);
    context =
        BlockContext.open(
            new TransactionRunner(store), "", BlockSettings.read(conf), Clock.systemUTC());
    context
        .runner()
        .update(
            tx -> {
              for (int node = 0; node < NODES; node++) {
                context.nodes().lock(tx, node, LockMode.EXCLUSIVE);
                context
                    .nodes()
                    .save(
                        tx,
                        node,
                        DatanodeRow.newBuilder()
                            .setLiveness(Liveness.AWAITED)
                            .addVolumes(StorageEntry.getDefaultInstance()));
              }
            });
  }

  @Test
  public void fewReplicasAreCountedExactlyEvenIfTheRowsDoNotKnowOfThem() throws IOException {
    addBlocks(2_000, true, this::twoRacks);
    addBlocks(100, true, () -> List.of(random.nextInt(NODES)));
    Set<Integer> absent = nodes(0, 8);
    List<StorageSize> unknown =
        sizesOf(absent).stream().map(size -> new StorageSize(size.id(), 0)).toList();

    ReplicaSample sample =
        new ReplicaSampler(context, ReplicaSampler.Limits.DEFAULT).sample(unknown);
    assertThat(estimate(sample, absent)).isEqualTo(BlockEstimate.exactly(unreachable(absent)));
    assertThat(estimate(sample, nodes(0, 5)))
        .isEqualTo(BlockEstimate.exactly(unreachable(nodes(0, 5))));
    assertThat(new ReplicaSampler(context, SMALL).sample(unknown).isExact()).isFalse();
  }

  @Test
  public void theBoundsHoldWithRacksAwayAndAsTheirNodesReturn() throws IOException {
    addBlocks(5_000, true, this::twoRacks);
    ReplicaSample sample = sample(nodes(0, 12));

    assertClose(estimate(sample, nodes(0, 12)), unreachable(nodes(0, 12)));
    assertClose(estimate(sample, nodes(0, 8)), unreachable(nodes(0, 8)));
    BlockEstimate oneRack = estimate(sample(nodes(0, 4)), nodes(0, 4));
    assertThat(oneRack.likely()).isZero();
    assertThat(oneRack.atMost()).isBetween(1L, 100L);
  }

  @Test
  public void aBurstOfUnreplicatedFilesIsFoundAmongSparseIds() throws IOException {
    addBlocks(2_000, true, this::twoRacks);
    addBlocks(2_000, false, () -> List.of(random.nextInt(NODES)));
    addBlocks(2_000, true, this::twoRacks);

    assertClose(estimate(sample(nodes(0, 4)), nodes(0, 4)), unreachable(nodes(0, 4)));
  }

  @Test
  public void aStorageWhoseReplicasAreLongForgottenDoesNotSpoilTheSample() throws IOException {
    addBlocks(1_000, true, this::twoRacks);
    addBlocks(1_000, false, () -> List.of(random.nextInt(NODES)));
    StorageSize forgotten = new StorageSize(new StorageSize.Id(0, 1), 400);
    List<StorageSize> storages = new ArrayList<>(sizesOf(nodes(0, 8)));
    storages.add(forgotten);

    assertClose(
        estimate(new ReplicaSampler(context, SMALL).sample(storages), nodes(0, 8)),
        unreachable(nodes(0, 8)));
  }

  @Test
  public void aBurstOnOneNodeIsFound() throws IOException {
    addBlocks(2_000, true, this::twoRacks);
    addBlocks(300, false, () -> List.of(2));
    addBlocks(2_000, true, this::twoRacks);

    assertClose(estimate(sample(nodes(0, 4)), nodes(0, 4)), 300);
  }

  @Test
  public void aSampleReadsOneStoragesIdsAndOtherwiseAFixedNumberOfRows() throws IOException {
    for (int added : List.of(500, 4_500)) {
      addBlocks(added, true, this::twoRacks);
      long fullest =
          sizesOf(nodes(0, NODES)).stream().mapToLong(StorageSize::replicas).max().orElseThrow();

      long before = store.rowsRead();
      sample(nodes(0, NODES));
      assertThat(store.rowsRead() - before)
          .isLessThanOrEqualTo(fullest + 2L * SMALL.runs() * SMALL.runLength());
    }
  }

  @Test
  public void aSampleServesAsNodesReturnUntilOnlyAFinerOneCanDecide() throws IOException {
    addBlocks(3_000, true, this::twoRacks);
    UnsafeBlockEstimator estimator = new UnsafeBlockEstimator(context, SMALL);
    long limit = 30;
    assertThat(estimator.unreachable(without(16), counter -> 0, limit).atLeast())
        .isGreaterThan(limit);

    long before = store.rowsRead();
    assertThat(estimator.unreachable(without(12), counter -> 0, limit).atLeast())
        .isGreaterThan(limit);
    assertThat(store.rowsRead()).isEqualTo(before);

    assertThat(estimator.unreachable(without(2), counter -> 0, limit).atMost())
        .isLessThanOrEqualTo(limit);
    assertThat(store.rowsRead()).isGreaterThan(before);
  }

  @Test
  public void blocksBelowTheSafeReplicationAreEstimatedFromAllStorages() throws IOException {
    addBlocks(2_000, true, this::twoRacks);
    addBlocks(1_000, false, () -> List.of(random.nextInt(NODES)));

    BlockEstimate estimate =
        new UnsafeBlockEstimator(context, SMALL).belowSafeReplication(without(0), counter -> 0, 3);
    assertThat(estimate.likely()).isCloseTo(1_000, withinPercentage(40));
  }

  private Attendance without(int absent) {
    return new Attendance(
        sizesOf(nodes(absent, NODES)), sizesOf(nodes(0, absent)), Map.of(), absent == 0);
  }

  private static void assertClose(BlockEstimate estimate, long actual) {

    assertThat(actual).isBetween(estimate.atLeast(), estimate.atMost());
    assertThat(estimate.likely()).isCloseTo(actual, withinPercentage(40));
  }

  private ReplicaSample sample(Set<Integer> absent) throws IOException {
    ReplicaSample sample = new ReplicaSampler(context, SMALL).sample(sizesOf(absent));
    assertThat(sample.isExact()).isFalse();
    return sample;
  }

  private BlockEstimate estimate(ReplicaSample sample, Set<Integer> absent) {
    return sample.shortBlocks(
        StorageSize.idsOf(sizesOf(absent)),
        StorageSize.idsOf(sizesOf(Sets.difference(nodes(0, NODES), absent))),
        1);
  }

  private long unreachable(Set<Integer> absent) {
    return layout.values().stream().filter(absent::containsAll).count();
  }

  private List<StorageSize> sizesOf(Set<Integer> nodes) {
    return nodes.stream()
        .map(
            node ->
                new StorageSize(
                    new StorageSize.Id(node, 0),
                    layout.values().stream().filter(holders -> holders.contains(node)).count()))
        .toList();
  }

  private static Set<Integer> nodes(int from, int until) {
    return ContiguousSet.closedOpen(from, until);
  }

  /** One replica on one rack, and two on another. */
  private List<Integer> twoRacks() {
    int racks = NODES / NODES_PER_RACK;
    int first = random.nextInt(NODES);
    int rack = (first / NODES_PER_RACK + 1 + random.nextInt(racks - 1)) % racks;
    int second = random.nextInt(NODES_PER_RACK);
    int third = (second + 1 + random.nextInt(NODES_PER_RACK - 1)) % NODES_PER_RACK;
    return List.of(first, rack * NODES_PER_RACK + second, rack * NODES_PER_RACK + third);
  }

  private void addBlocks(int count, boolean withGaps, Supplier<List<Integer>> placement)
      throws IOException {
    List<Long> ids = new ArrayList<>();
    for (int i = 0; i < count; i++) {
      lastId += withGaps && i % 50 == 0 ? 1L << random.nextInt(10, 45) : 1;
      layout.put(lastId, placement.get());
      ids.add(lastId);
    }
    for (List<Long> batch : Lists.partition(ids, 1_000)) {
      context
          .runner()
          .update(
              tx -> {
                for (long id : batch) {
                  BlockInfo block = BlockInfo.create(id);
                  block.row().setStamp(1).setLength(1).putReferences(layout.get(id).size(), 1);
                  layout
                      .get(id)
                      .forEach(
                          node ->
                              block
                                  .getOrAddReplica(node, 0)
                                  .setStamp(1)
                                  .setLength(1)
                                  .setFinalized(true));
                  context.blocks().insert(tx, block);
                }
              });
    }
  }
}
