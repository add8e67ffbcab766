package dev.varve.dal;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Throwables;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;

/** Sees to it that nobody is told of a commit before it is durable. */
public interface Durability {
  /** Waits on the spot. */
  Durability AWAITED = Durability::await;

  /**
   * Waits for a commit, or holds back the news of it until then.
   *
   * @param commit may fail with a {@link StoreException}
   */
  void ensure(CompletableFuture<Void> commit) throws StoreException;

  private static void await(CompletableFuture<Void> commit) throws StoreException {
    try {
      commit.join();
    } catch (CompletionException e) {
      Throwables.throwIfInstanceOf(requireNonNull(e.getCause()), StoreException.class);
      throw e;
    }
  }
}
