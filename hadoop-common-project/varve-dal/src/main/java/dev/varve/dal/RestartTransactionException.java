package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/**
 * Thrown inside a transaction to make the runner abort it and run its body again, with nothing
 * written. It is for a transaction that has read stale rows or asked for a lock out of order.
 * Unlike with the NameNode's prerequisites, nothing has to be done first.
 */
public final class RestartTransactionException extends RuntimeException {
  private static final long serialVersionUID = 1;

  private final @Nullable String inconsistency;

  public RestartTransactionException() {
    this(null);
  }

  /**
   * For rows that contradict each other. That is normally a race with another transaction, but if
   * the same inconsistency keeps recurring, the runner reports the store as damaged.
   *
   * @param inconsistency describes the rows, precisely enough that the text differs once they have
   *     changed
   */
  public RestartTransactionException(@Nullable String inconsistency) {
    super("the transaction has to start again", null, false, false);
    this.inconsistency = inconsistency;
  }

  @Nullable String inconsistency() {
    return inconsistency;
  }
}
