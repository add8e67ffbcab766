package dev.varve.dal;

/**
 * Thrown by a body that has more to write than one transaction can hold, if a part of that does no
 * harm by itself. The body's writes are dropped, the part is committed under the body's locks, and
 * the body runs again. It must then find less to do.
 */
public final class CommitFirst extends RuntimeException {
  private static final long serialVersionUID = 1;

  private final transient TransactionRunner.Action part;

  public CommitFirst(TransactionRunner.Action part) {
    super("a part of the transaction has to be committed first", null, false, false);
    this.part = part;
  }

  TransactionRunner.Action part() {
    return part;
  }
}
