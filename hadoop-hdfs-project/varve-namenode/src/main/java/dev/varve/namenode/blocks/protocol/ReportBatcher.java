package dev.varve.namenode.blocks.protocol;

import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Lets the incremental reports of several DataNodes share a transaction. A caller that finds no
 * transaction under way runs one at once. Those who come meanwhile queue up, and the first of them
 * runs the next transaction for all.
 */
final class ReportBatcher {
  private static final Logger LOG = LoggerFactory.getLogger(ReportBatcher.class);

  /** The body of a shared transaction. It returns an outcome for each batch. */
  interface Body {
    List<ReplicaUpdater.Outcome> run(Transaction tx, List<ReplicaUpdater.Batch> batches)
        throws IOException;
  }

  private enum Turn {
    /** The caller is to run the next transaction. */
    LEAD,
    /** Another caller's transaction has ended. It has left an outcome, unless it failed. */
    SERVED
  }

  private static final class Request {
    final ReplicaUpdater.Batch batch;
    final CompletableFuture<Turn> turn = new CompletableFuture<>();
    ReplicaUpdater.@Nullable Outcome outcome;

    Request(ReplicaUpdater.Batch batch) {
      this.batch = batch;
    }
  }

  private final TransactionRunner runner;
  private final Body body;

  /** The requests of the transaction under way, and then those that wait. */
  private final Deque<Request> queue = new ArrayDeque<>();

  ReportBatcher(TransactionRunner runner, Body body) {
    this.runner = runner;
    this.body = body;
  }

  /** Whether a caller would have to wait now. */
  synchronized boolean isBusy() {
    return !queue.isEmpty();
  }

  ReplicaUpdater.Outcome submit(ReplicaUpdater.Batch batch) throws IOException {
    Request request = new Request(batch);
    enqueue(request);
    if (request.turn.join() == Turn.LEAD) {
      lead();
    }
    return request.outcome != null
        ? request.outcome
        : runner.write(tx -> body.run(tx, List.of(batch))).get(0);
  }

  private void lead() throws IOException {
    List<Request> group = nextGroup();
    try {
      List<ReplicaUpdater.Batch> batches = group.stream().map(request -> request.batch).toList();
      List<ReplicaUpdater.Outcome> outcomes = runner.write(tx -> body.run(tx, batches));
      for (int i = 0; i < group.size(); i++) {
        group.get(i).outcome = outcomes.get(i);
      }
    } catch (IOException | RuntimeException e) {
      if (group.size() == 1) {
        throw e;
      }
      // One report must not fail the others, so each caller tries again alone.
      LOG.warn("A transaction for {} incremental block reports has failed", group.size(), e);
    } finally {
      endTurn(group.size());
    }
  }

  private synchronized void enqueue(Request request) {
    queue.add(request);
    if (queue.size() == 1) {
      request.turn.complete(Turn.LEAD);
    }
  }

  private synchronized List<Request> nextGroup() {
    List<Request> group = new ArrayList<>();
    int replicas = 0;
    for (Request request : queue) {
      replicas += request.batch.replicas().size();
      if (!group.isEmpty() && replicas > ReplicaUpdater.BATCH_SIZE) {
        break;
      }
      group.add(request);
    }
    return group;
  }

  private synchronized void endTurn(int served) {
    for (int i = 0; i < served; i++) {
      queue.remove().turn.complete(Turn.SERVED);
    }
    if (!queue.isEmpty()) {
      queue.element().turn.complete(Turn.LEAD);
    }
  }
}
