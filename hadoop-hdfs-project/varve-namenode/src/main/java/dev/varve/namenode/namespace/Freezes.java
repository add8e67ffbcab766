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
public final class Freezes {
  /**
   * The job that has frozen each inode. All rows are in one partition, so that one scan lists them.
   */
  public static final Table<Int64Value> TABLE = Table.declare(260, "freezes", Int64Value.parser());

  private static final int PAGE = 200;

  private Freezes() {}

  public static void freeze(Namespace namespace, Node node, long job) throws StoreException {
    namespace.updateLive(node, live -> live.setFrozenBy(job));
    namespace.tx().put(TABLE, key(node.id()), Int64Value.of(job));
  }

  public static void thaw(Namespace namespace, Node node) throws StoreException {
    namespace.updateLive(node, live -> live.clearFrozenBy().clearRestoring());
    namespace.tx().delete(TABLE, key(node.id()));
  }

  /** Makes the operation wait if this inode itself is frozen. */
  public static void requireThawed(Node node) throws FrozenException {
    if (node.live().getFrozenBy() != 0) {
      throw new FrozenException(node.live().getFrozenBy());
    }
  }

  /** Makes the operation wait if a locked directory, or any inode beneath it, is frozen. */
  public static void awaitNoneBeneath(Tree tree, Node directory) throws IOException {
    List<Row<Int64Value>> page = List.of();
    do {
      page =
          tree.live().scan(TABLE, 0, page.isEmpty() ? null : page.get(page.size() - 1).key(), PAGE);
      for (Row<Int64Value> row : page) {
        Node frozen = tree.find(row.key().columns().nextLong());
        if (frozen != null && frozen.isWithin(directory.id())) {
          throw new FrozenException(row.value().getValue());
        }
      }
    } while (page.size() == PAGE);
  }

  private static Key key(long inode) {
    return Key.of(0).add(inode);
  }
}
