package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Table;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.files.BlockPaths;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.quota.QuotaIndex;
import dev.varve.namenode.quota.QuotaReviewScheduler;
import dev.varve.namenode.quota.SnapshotCharges;
import dev.varve.namenode.snapshot.SubtreeCopier;
import dev.varve.namenode.undolog.ListingIndex;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.verify.PausedJobs;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.hdfs.XAttrHelper;

/**
 * One random history, checked after every operation, and then taken apart until nothing is left.
 */
final class RandomHistory {
  private interface RandomOp {
    void run() throws Exception;
  }

  private final ModelState state;
  private final SimulatedCluster cluster;
  private final NamespaceOps namespace;
  private final SnapshotOps snapshots;
  private final QuotaOps quotas;
  private final List<RandomOp> ops = new ArrayList<>();

  RandomHistory(SimulatedCluster cluster, Random random) {
    this.cluster = cluster;
    this.state = new ModelState(cluster, random);
    this.namespace = new NamespaceOps(state);
    this.snapshots = new SnapshotOps(state);
    this.quotas = new QuotaOps(state);
    if (state.hasQuotas) {
      addOp(5, quotas::set);
      addOp(1, quotas::clear);
      addOp(2, quotas::setPolicy);
      addOp(1, quotas::exceedQuota);
      addOp(1, quotas::finalizeUpgrade);
      addOp(2, this::settleAndCheckUsage);
    }
    addOp(6, namespace::mkdir);
    addOp(5, namespace::create);
    addOp(3, namespace::append);
    addOp(2, namespace::continueWriting);
    addOp(1, namespace::recoverLease);
    addOp(2, namespace::truncate);
    addOp(1, namespace::chmod);
    addOp(1, namespace::setReplication);
    AttributeOps attributes = new AttributeOps(state);
    addOp(2, attributes::acl);
    addOp(3, attributes::xattr);
    addOp(1, attributes::symlink);
    addOp(3, attributes::concat);
    addOp(9, namespace::rename);
    addOp(3, namespace::delete);
    addOp(7, snapshots::take);
    addOp(1, snapshots::rename);
    addOp(3, snapshots::delete);
    addOp(3, snapshots::rollBack);
    addOp(2, snapshots::cancelRollback);
    addOp(1, snapshots::makeClone);
    addOp(2, this::renameThenDeleteSnapshot);
    addOp(10, this::stepJobs);
    addOp(1, this::crash);
    addOp(8, new ListingIndexOps(state)::step);
    ReportOps reports = new ReportOps(state, snapshots, this::settle);
    addOp(4, reports::diff);
    addOp(1, reports::holdAndRelease);
    addOp(1, reports::forecastThenDelete);
  }

  String describeOps() {
    return String.join("\n", state.opLog);
  }

  void run(int length) throws Exception {
    state.compare();
    for (int i = 0; i < length; i++) {
      cluster.clock().advance(Duration.ofMillis(1));
      state.pick(ops).run();
      quotas.finishCounts();
      noticeEndOfRollback();
      state.compare();
    }
    state.log("verify");
    cluster.verify(state.random);
    noticeEndOfRollback();
    BlockPaths.assertLookupIsExact(cluster);
    deleteEverything();
    cluster.verify(state.random);
  }

  private void addOp(int weight, RandomOp op) {
    ops.addAll(Collections.nCopies(weight, op));
  }

  private void renameThenDeleteSnapshot() throws IOException {
    namespace.rename();
    snapshots.delete();
  }

  private void stepJobs() throws IOException {
    int steps = state.random.nextInt(state.restoring == null ? 8 : 60);
    state.log("%d steps of jobs", steps);
    for (int i = 0; i < steps; i++) {
      cluster.stepAnyJob(state.random);
    }
    cluster.dataNodes().step();
    PausedJobs.verify(cluster);
  }

  private void settleAndCheckUsage() throws Exception {
    state.log("audit");
    cluster.finishJobs(state.random);
    noticeEndOfRollback();
    state.compare();
    quotas.checkUsage();
  }

  private void crash() throws IOException {
    state.log("crash");
    cluster.replaceNameNode();
  }

  private void noticeEndOfRollback() throws IOException {
    if (state.restoring != null && state.rollback.hasEnded()) {
      state.log("rollback ended");
      state.restoring = null;
    }
  }

  private void deleteEverything() throws Exception {
    for (ModelWriter writer : List.copyOf(state.writers)) {
      namespace.close(writer);
    }
    settle();
    while (state.root.hasSnapshotsWithin()) {
      snapshots.delete();
      settle();
    }
    cluster.assertNoRowsIn(
        UndoLog.RECORDS,
        UndoLog.CHANGES,
        UndoLog.CLAIMS,
        ListingIndex.STATES,
        ListingIndex.WINDOWS,
        ListingIndex.ROWS,
        ListingIndex.CLAIMS,
        NamespaceTables.TOMBSTONES,
        SubtreeCopier.TASKS,
        OpenFileManager.TABLE,
        SubtreeFreezer.TABLE,
        SnapshotCharges.TABLE,
        QuotaIndex.TABLE,
        QuotaReviewScheduler.TABLE);
    for (ModelInode child : List.copyOf(state.root.children.values())) {
      assertThat(cluster.files().delete(child.path(), true)).isTrue();
      child.detach();
      NamespaceOps.touch(state.root);
    }
    for (XAttr xattr : cluster.files().listXAttrs("/")) {
      cluster.files().removeXAttr("/", xattr);
      state.root.attributes.remove(XAttrHelper.getPrefixedName(xattr));
    }
    settle();
    cluster.assertNoRowsIn(BlockReferenceIndex.OVERFLOW);
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      cluster.assertNoRowsIn(table.table());
    }
    for (Table<?> table :
        List.of(NamespaceTables.ENTRIES, NamespaceTables.LOCATIONS, NamespaceTables.DIRECTORIES)) {
      assertThat(cluster.countRows(table))
          .as("rows of %s, where only the root is left", table)
          .isEqualTo(1);
    }
  }

  /**
   * Lets all background work finish: the blocks left are then exactly those that something sees.
   */
  private void settle() throws Exception {
    state.log("settle");
    cluster.finishJobs(state.random);
    noticeEndOfRollback();
    cluster.assertDataNodesEventuallyHold(state.compare());
    quotas.checkUsage();
  }
}
