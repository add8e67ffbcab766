package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Table;
import dev.varve.namenode.Rig;
import dev.varve.namenode.files.OpenFiles;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.ListingIndex;
import dev.varve.namenode.namespace.PerInodeTable;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.quota.KeptLedger;
import dev.varve.namenode.quota.ReviewRequests;
import dev.varve.namenode.quota.RootLedgers;
import dev.varve.namenode.snapshot.Copier;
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
final class History {
  private interface Move {
    void make() throws Exception;
  }

  private final World world;
  private final Rig rig;
  private final TreeMoves tree;
  private final SnapshotMoves snapshots;
  private final QuotaMoves quotas;
  private final List<Move> moves = new ArrayList<>();

  History(Rig rig, Random random) {
    this.rig = rig;
    this.world = new World(rig, random);
    this.tree = new TreeMoves(world);
    this.snapshots = new SnapshotMoves(world);
    this.quotas = new QuotaMoves(world);
    if (world.hasQuotas) {
      weigh(5, quotas::set);
      weigh(1, quotas::clear);
      weigh(2, quotas::setPolicy);
      weigh(1, quotas::overdraw);
      weigh(1, quotas::finalizeUpgrade);
      weigh(2, this::settleAndAudit);
    }
    weigh(6, tree::mkdir);
    weigh(5, tree::create);
    weigh(3, tree::append);
    weigh(2, tree::writeOn);
    weigh(1, tree::recoverLease);
    weigh(2, tree::truncate);
    weigh(1, tree::chmod);
    weigh(1, tree::setReplication);
    AttributeMoves attributes = new AttributeMoves(world);
    weigh(2, attributes::acl);
    weigh(3, attributes::xattr);
    weigh(1, attributes::symlink);
    weigh(3, attributes::concat);
    weigh(9, tree::rename);
    weigh(3, tree::delete);
    weigh(7, snapshots::take);
    weigh(1, snapshots::rename);
    weigh(3, snapshots::delete);
    weigh(3, snapshots::rollBack);
    weigh(2, snapshots::cancelRollback);
    weigh(1, snapshots::makeClone);
    weigh(2, this::renameThenDeleteSnapshot);
    weigh(10, this::stepJobs);
    weigh(1, this::crash);
    weigh(8, new IndexMoves(world)::step);
    ReportMoves reports = new ReportMoves(world, snapshots, this::settle);
    weigh(4, reports::diff);
    weigh(1, reports::holdAndRelease);
    weigh(1, reports::forecastThenDelete);
  }

  String story() {
    return String.join("\n", world.story);
  }

  void run(int length) throws Exception {
    world.compare();
    for (int i = 0; i < length; i++) {
      rig.clock().advance(Duration.ofMillis(1));
      world.pick(moves).make();
      quotas.finishCounts();
      noticeEndOfRollback();
      world.compare();
    }
    world.tell("verify");
    rig.verify(world.random);
    noticeEndOfRollback();
    takeApart();
    rig.verify(world.random);
  }

  private void weigh(int weight, Move move) {
    moves.addAll(Collections.nCopies(weight, move));
  }

  private void renameThenDeleteSnapshot() throws IOException {
    tree.rename();
    snapshots.delete();
  }

  private void stepJobs() throws IOException {
    int steps = world.random.nextInt(world.restoring == null ? 8 : 60);
    world.tell("%d steps of jobs", steps);
    for (int i = 0; i < steps; i++) {
      rig.stepAnyJob(world.random);
    }
    rig.dataNodes().step();
    PausedJobs.verify(rig);
  }

  private void settleAndAudit() throws Exception {
    world.tell("audit");
    rig.finishJobs(world.random);
    noticeEndOfRollback();
    world.compare();
    quotas.audit();
  }

  private void crash() throws IOException {
    world.tell("crash");
    rig.replaceNameNode();
  }

  private void noticeEndOfRollback() throws IOException {
    if (world.restoring != null && world.rollback.hasEnded()) {
      world.tell("rollback ended");
      world.restoring = null;
    }
  }

  private void takeApart() throws Exception {
    for (ModelWriter writer : List.copyOf(world.writers)) {
      tree.close(writer);
    }
    settle();
    while (world.root.holdsSnapshots()) {
      snapshots.delete();
      settle();
    }
    rig.assertNoRowsIn(
        UndoLog.RECORDS,
        UndoLog.CHANGES,
        UndoLog.CLAIMS,
        ListingIndex.STATES,
        ListingIndex.WINDOWS,
        ListingIndex.ROWS,
        ListingIndex.CLAIMS,
        Tables.TOMBSTONES,
        Copier.TASKS,
        OpenFiles.TABLE,
        Freezes.TABLE,
        KeptLedger.CHARGES,
        RootLedgers.TABLE,
        ReviewRequests.TABLE);
    for (ModelNode child : List.copyOf(world.root.children.values())) {
      assertThat(rig.files().delete(child.path(), true)).isTrue();
      child.detach();
      TreeMoves.touch(world.root);
    }
    for (XAttr xattr : rig.files().listXAttrs("/")) {
      rig.files().removeXAttr("/", xattr);
      world.root.attributes.remove(XAttrHelper.getPrefixedName(xattr));
    }
    settle();
    for (PerInodeTable<?> table : PerInodeTable.all()) {
      rig.assertNoRowsIn(table.table());
    }
    for (Table<?> table : List.of(Tables.ENTRIES, Tables.PLACES, Tables.DIRECTORIES)) {
      assertThat(rig.countRows(table))
          .as("rows of %s, where only the root is left", table)
          .isEqualTo(1);
    }
  }

  /**
   * Lets all background work finish: the blocks left are then exactly those that something sees.
   */
  private void settle() throws Exception {
    world.tell("settle");
    rig.finishJobs(world.random);
    noticeEndOfRollback();
    rig.assertDataNodesComeToHold(world.compare());
    quotas.audit();
  }
}
