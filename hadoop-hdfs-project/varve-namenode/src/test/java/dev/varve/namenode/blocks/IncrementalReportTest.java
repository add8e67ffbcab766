package dev.varve.namenode.blocks;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import dev.varve.dal.Await;
import dev.varve.dal.FaultyStore;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.FutureTask;
import java.util.stream.Stream;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Incremental reports that arrive while another is being applied. */
public class IncrementalReportTest {

  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private FaultyStore store;
  private GatedStore gated;
  private ReportingDataNode node;

  @Before
  public void start() throws IOException {
    store = new FaultyStore(cluster.stores.open(), 1);
    gated = new GatedStore(store);
    cluster.start(0, gated.store);
    node = new ReportingDataNode(cluster, 0);
  }

  @Test
  public void waitingReportsShareATransactionThatALostOwnershipDoesNotFail() throws Exception {
    List<ReportingDataNode> others = new ArrayList<>();
    List<List<Long>> blocks = new ArrayList<>();
    for (int i = 1; i <= 4; i++) {
      others.add(new ReportingDataNode(cluster, i));
      blocks.add(Iterables.getLast(others).addBlocks(2));
    }
    List<Long> first = node.addBlocks(1);
    GatedStore.Gate gate = gated.holdNext("lock");
    List<FutureTask<Void>> calls =
        new ArrayList<>(List.of(startUntilWaiting(() -> node.reportReceived(first))));
    for (int i = 0; i < others.size(); i++) {
      int index = i;
      calls.add(startUntilWaiting(() -> others.get(index).reportReceived(blocks.get(index))));
    }
    others.get(0).register();
    long before = store.sessions();

    gate.open();
    for (FutureTask<Void> call : calls) {
      call.get();
    }

    assertThat(store.sessions() - before).as("transactions after the first").isEqualTo(1);
    assertThat(RecordedReplicas.checked(cluster, others.get(0).id, ReportingDataNode.STORAGES))
        .isEmpty();
    for (ReportingDataNode other : others.subList(1, others.size())) {
      other.assertRecorded();
    }
  }

  @Test
  public void reportsOfAFailedSharedTransactionAreAppliedOneByOne() throws Exception {
    List<ReportingDataNode> nodes =
        List.of(node, new ReportingDataNode(cluster, 1), new ReportingDataNode(cluster, 2));
    GatedStore.Gate first = gated.holdNext("lock");
    List<FutureTask<Void>> calls = new ArrayList<>();
    for (ReportingDataNode each : nodes) {
      List<Long> ids = each.addBlocks(1);
      calls.add(startUntilWaiting(() -> each.reportReceived(ids)));
    }

    gated.holdNext("lock").fail();
    first.open();

    for (int i = 0; i < nodes.size(); i++) {
      calls.get(i).get();
      nodes.get(i).assertRecorded();
    }
  }

  @Test
  public void newReplicaDoesNotWaitForDeletions() throws Exception {
    List<Long> ids = node.addBlocks(5);
    node.reportReceived(ids);
    node.removeBlocks(ids);
    ReportingDataNode target = new ReportingDataNode(cluster, 1);
    GatedStore.Gate gate = gated.holdNext("lock");
    FutureTask<Void> deleting = startUntilWaiting(() -> node.deleteAndReport(ids));

    target.reportReceived(target.addBlocks(1));

    target.assertRecorded();
    assertThat(deleting).isNotDone();
    gate.open();
    deleting.get();
  }

  @Test
  public void reportThatMustWaitLeavesItsHandler() throws Exception {
    ReportingDataNode other = new ReportingDataNode(cluster, 1);
    List<Long> ids = node.addBlocks(1);
    GatedStore.Gate gate = gated.holdNext("lock");
    CallWaits.enterHandler(() -> true);
    try {
      other.reportReceived(other.addBlocks(1));
      FutureTask<Void> first = startUntilWaiting(() -> node.reportReceived(ids));
      assertThatThrownBy(() -> other.reportReceived(other.addBlocks(1)))
          .isInstanceOf(CallWaits.RunAgainException.class);
      gate.open();
      first.get();
    } finally {
      CallWaits.leaveHandler();
    }
  }

  /**
   * Starts a call on a thread of its own, and returns when it waits at the gate or for its turn.
   */
  private static FutureTask<Void> startUntilWaiting(PeriodicTasks.Task call) throws Exception {
    FutureTask<Void> task =
        new FutureTask<>(
            () -> {
              call.run();
              return null;
            });
    Thread thread = new Thread(task);
    thread.start();
    Await.until(
        "the call waits",
        () ->
            Stream.of(thread.getStackTrace())
                .anyMatch(
                    frame ->
                        frame.getClassName().equals(CompletableFuture.class.getName())
                            && frame.getMethodName().equals("join")));
    return task;
  }
}
