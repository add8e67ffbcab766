package dev.varve.namenode.namespace;

import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.Inode;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Is told of every change that one transaction makes to the namespace, and may refuse it by
 * throwing. Quotas are kept this way, so that no operation has to remember them.
 */
public interface NamespaceListener {
  void created(ResolvedInode node) throws IOException;

  /** The inode's directory entry has changed. */
  void changed(ResolvedInode node, Inode before);

  /** Null stands for an absent extent. */
  void extentChanged(ResolvedInode file, @Nullable FileExtent before, @Nullable FileExtent after);

  /** The inode is about to move. With a null parent it becomes the top of a detached tree. */
  void moving(ResolvedInode node, @Nullable ResolvedInode parent) throws IOException;

  /** The inode's last rows are about to be removed. */
  void removing(ResolvedInode node) throws IOException;

  /** A job will move the sources' blocks into the target, and cannot be refused once it runs. */
  void concatenating(ResolvedInode target, List<ResolvedInode> sources) throws IOException;

  /** The operation has ended. This is the listener's last chance to change inodes. */
  void beforeUndoRecords() throws IOException;

  /** The transaction's undo records have been written, and the commit comes next. */
  void afterUndoRecords() throws IOException;
}
