package dev.varve.namenode.namespace;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import java.io.IOException;
import java.util.List;

/** Makes an inode, and all beneath it, hold still for a job. */
public final class Freezes {
  /** The job of each frozen inode, keyed by inode within one partition. */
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

  /** Has the operation wait if a job holds this very inode still. */
  public static void requireThawed(Node node) throws FrozenException {
    if (node.live().getFrozenBy() != 0) {
      throw new FrozenException(node.live().getFrozenBy());
    }
  }

  /** Has the operation wait if a job is half way through something beneath a locked directory. */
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
