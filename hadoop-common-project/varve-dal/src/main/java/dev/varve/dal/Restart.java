package dev.varve.dal;

/** Thrown by a transaction's body to be run again from the start, with nothing written. */
public final class Restart extends RuntimeException {
  private static final long serialVersionUID = 1;

  public Restart() {
    super("the transaction has to start again", null, false, false);
  }
}
