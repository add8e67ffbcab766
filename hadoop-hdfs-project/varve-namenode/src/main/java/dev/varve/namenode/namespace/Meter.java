package dev.varve.namenode.namespace;

import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Hears of one transaction's changes to the tree, and keeps the quotas in step with them. Handlers
 * need not know of it.
 */
public interface Meter {
  void created(Node node) throws IOException;

  void changed(Node node, Inode before);

  void extentChanged(Node file, @Nullable FileExtent before, @Nullable FileExtent after);

  /** Comes before the move. A null parent takes the inode out of the tree. */
  void moving(Node node, @Nullable Node parent) throws IOException;

  void erasing(Node node) throws IOException;

  /** A job will move the sources' bytes into the target. Quotas judge that now, as a whole. */
  void joining(Node target, List<Node> sources) throws IOException;

  /** A record of a root's log has gone, or is now for another snapshot. One root at a time. */
  void released(long root, RowChange change);

  /** The last of the records of a deleted snapshot have been released. */
  void reclaimed(long root);

  /** Charges a new hidden directory, and all that it will hold, as if it were in another. */
  void annex(Node hidden, Node directory) throws IOException;

  /** Counts what lies beneath a locked directory from now on, until it is moved. */
  void count(Node directory) throws IOException;

  /** Undoes {@link #count} for a directory that was not moved after all. */
  void uncount(Node directory) throws IOException;

  /** Makes its last changes to inodes. */
  void beforeLogging() throws IOException;

  /**
   * Writes the charges, once the undo log is up to date.
   *
   * @throws QuotaExceededException if they are more than a quota allows
   */
  void afterLogging() throws IOException;
}
