package dev.varve.namenode.namespace;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.namespace.rows.Directory;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * Raises the versions of directories for one transaction. In the oldest format they stay 0, because
 * the first release would report a directory whose version has changed as modified.
 */
final class DirectoryVersions {
  private final Transaction tx;
  private final AtomicBoolean knownFinalized;
  private @Nullable Boolean finalized;

  /** The flag is the NameNode's own, and saves its later transactions the question. */
  DirectoryVersions(Transaction tx, AtomicBoolean knownFinalized) {
    this.tx = tx;
    this.knownFinalized = knownFinalized;
  }

  long next(Directory row) throws StoreException {
    return row.getVersion() != 0 || knownFinalized.get() || isFinalized()
        ? row.getVersion() + 1
        : 0;
  }

  private boolean isFinalized() throws StoreException {
    if (finalized == null) {
      finalized = FormatVersion.isFinalized(tx);
      if (finalized) {
        tx.afterCommit(() -> knownFinalized.set(true));
      }
    }
    return finalized;
  }
}
