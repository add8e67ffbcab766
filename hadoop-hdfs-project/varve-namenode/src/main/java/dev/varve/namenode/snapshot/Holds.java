package dev.varve.namenode.snapshot;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.CharMatcher;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.rows.Snapshot;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Places and releases holds: named marks that keep a snapshot from being deleted. The caller has
 * locked the snapshot root.
 */
public final class Holds {
  private static final int MOST = 32;
  private static final int LONGEST_TAG_BYTES = 255;

  private Holds() {}

  public static void place(Namespace namespace, Node root, String name, String tag)
      throws IOException {
    checkTag(tag);
    Snapshot snapshot = Snapshots.named(namespace.tree(), root, name);
    if (snapshot.getHoldsList().contains(tag)) {
      throw refusal(root, name, "already has the hold " + tag);
    }
    if (snapshot.getHoldsCount() >= MOST) {
      throw refusal(root, name, "already has " + MOST + " holds, which is the limit");
    }
    Snapshots.update(namespace.tx(), root.id(), snapshot.getId(), row -> row.addHolds(tag));
  }

  public static void release(Namespace namespace, Node root, String name, String tag)
      throws IOException {
    checkTag(tag);
    Snapshot snapshot = Snapshots.named(namespace.tree(), root, name);
    List<String> others = new ArrayList<>(snapshot.getHoldsList());
    if (!others.remove(tag)) {
      throw refusal(root, name, "has no hold " + tag);
    }
    Snapshots.update(
        namespace.tx(), root.id(), snapshot.getId(), row -> row.clearHolds().addAllHolds(others));
  }

  private static void checkTag(String tag) {
    if (tag.isBlank()
        || tag.getBytes(UTF_8).length > LONGEST_TAG_BYTES
        || CharMatcher.javaIsoControl().matchesAnyOf(tag)) {
      throw new HadoopIllegalArgumentException(
          "Invalid hold tag: it takes 1 to %d bytes of text, without control characters"
              .formatted(LONGEST_TAG_BYTES));
    }
  }

  private static SnapshotException refusal(Node root, String name, String reason) {
    return new SnapshotException("The snapshot %s of %s %s".formatted(name, root.path(), reason));
  }
}
