package dev.varve.dal;

import org.jspecify.annotations.Nullable;

/** Thrown by a transaction's body to be run again from the start, with nothing written. */
public final class Restart extends RuntimeException {
  private static final long serialVersionUID = 1;

  private final @Nullable String misfit;

  public Restart() {
    this(null);
  }

  /**
   * For rows that do not fit each other, which is a race unless it stays so.
   *
   * @param misfit says what was read, exactly enough to differ once the rows have changed
   */
  public Restart(@Nullable String misfit) {
    super("the transaction has to start again", null, false, false);
    this.misfit = misfit;
  }

  @Nullable String misfit() {
    return misfit;
  }
}
