package dev.varve.dal;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Throwables;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;

/**
 * Decides how a transaction waits for its commit to become durable. No client may be told of a
 * commit before then.
 */
public interface DurabilityPolicy {
  /** Blocks the committing thread until the commit is durable. */
  DurabilityPolicy BLOCKING = DurabilityPolicy::await;

  /**
   * Either waits until the commit is durable, or arranges for the response to the client to be held
   * back until then.
   *
   * @param commit completes when the commit is durable; may fail with a {@link StoreException}
   */
  void awaitOrDefer(CompletableFuture<Void> commit) throws StoreException;

  private static void await(CompletableFuture<Void> commit) throws StoreException {
    try {
      commit.join();
    } catch (CompletionException e) {
      Throwables.throwIfInstanceOf(requireNonNull(e.getCause()), StoreException.class);
      throw e;
    }
  }
}
