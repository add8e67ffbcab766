package dev.varve.namenode.namespace;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import java.io.IOException;
import java.util.List;

/**
 * Freezes and thaws subtrees. While a job has frozen an inode, only that job can write to it or
 * beneath it; other writes wait for the job to end.
 */
public final class SubtreeFreezer {
  /**
   * The job that has frozen each inode. All rows are in one partition, so that one scan lists them.
   */
  public static final Table<Int64Value> TABLE = Table.declare(260, "freezes", Int64Value.parser());

  private static final int PAGE_SIZE = 200;

  private SubtreeFreezer() {}

  public static void freeze(NamespaceWriter namespace, ResolvedInode node, long job)
      throws StoreException {
    namespace.updateLive(node, live -> live.setFrozenBy(job));
    namespace.tx().put(TABLE, key(node.id()), Int64Value.of(job));
  }

  public static void thaw(NamespaceWriter namespace, ResolvedInode node) throws StoreException {
    namespace.updateLive(node, live -> live.clearFrozenBy().clearRestoring());
    namespace.tx().delete(TABLE, key(node.id()));
  }

  /** Makes the operation wait if this inode itself is frozen. */
  public static void awaitThawed(ResolvedInode node) throws FrozenException {
    if (node.liveState().getFrozenBy() != 0) {
      throw new FrozenException(node.liveState().getFrozenBy());
    }
  }

  /** Makes the operation wait if a locked directory, or any inode beneath it, is frozen. */
  public static void awaitNoneBeneath(NamespaceReader reader, ResolvedInode directory)
      throws IOException {
    List<Row<Int64Value>> page = List.of();
    do {
      page =
          reader
              .live()
              .scan(TABLE, 0, page.isEmpty() ? null : page.get(page.size() - 1).key(), PAGE_SIZE);
      for (Row<Int64Value> row : page) {
        ResolvedInode frozen = reader.findById(row.key().columns().nextLong());
        if (frozen != null && frozen.isWithin(directory.id())) {
          throw new FrozenException(row.value().getValue());
        }
      }
    } while (page.size() == PAGE_SIZE);
  }

  private static Key key(long inode) {
    return Key.of(0).add(inode);
  }
}
