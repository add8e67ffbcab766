package dev.varve.dal;

/**
 * Thrown by a transaction's body that has more to write than one transaction can hold, if a part of
 * those writes does no harm by itself. The runner drops the body's writes, commits that part under
 * the body's locks, and runs the body again, which must then find less to do.
 *
 * <p>This is not one of the NameNode's prerequisites, which run after the transaction has given up
 * its locks: the part needs those locks, and only the transaction runner has them.
 */
public final class CommitFirstException extends RuntimeException {
  private static final long serialVersionUID = 1;

  private final transient TransactionRunner.Action part;

  public CommitFirstException(TransactionRunner.Action part) {
    super("a part of the transaction has to be committed first", null, false, false);
    this.part = part;
  }

  TransactionRunner.Action part() {
    return part;
  }
}
