package dev.varve.namenode.namespace;

import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.inode.rows.Directory;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;

/**
 * Gives a directory's row its next version when a child comes or goes. Until the upgrade to format
 * 2 is finalized the versions stay 0, because the first release would list a directory whose
 * version has changed in a snapshot diff.
 */
final class DirectoryVersions {
  private final Transaction tx;
  private final AtomicBoolean knownFinalized;
  private @Nullable Boolean finalized;

  /**
   * The flag is shared by all of a NameNode's transactions, so that they stop reading the format
   * version once one of them has found the upgrade finalized.
   */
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
