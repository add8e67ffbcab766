package dev.varve.namenode.snapshot;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.CharMatcher;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/**
 * Places and releases holds: named marks that keep a snapshot from being deleted. The caller has
 * locked the snapshot root.
 */
public final class SnapshotHolds {
  private static final int MAX_HOLDS = 32;
  private static final int MAX_TAG_BYTES = 255;

  private SnapshotHolds() {}

  public static void place(NamespaceWriter namespace, ResolvedInode root, String name, String tag)
      throws IOException {
    checkTag(tag);
    Snapshot snapshot = SnapshotManager.getByName(namespace.reader(), root, name);
    if (snapshot.getHoldsList().contains(tag)) {
      throw refusal(root, name, "already has the hold " + tag);
    }
    if (snapshot.getHoldsCount() >= MAX_HOLDS) {
      throw refusal(root, name, "already has " + MAX_HOLDS + " holds, which is the limit");
    }
    SnapshotManager.update(namespace.tx(), root.id(), snapshot.getId(), row -> row.addHolds(tag));
  }

  public static void release(NamespaceWriter namespace, ResolvedInode root, String name, String tag)
      throws IOException {
    checkTag(tag);
    Snapshot snapshot = SnapshotManager.getByName(namespace.reader(), root, name);
    List<String> others = new ArrayList<>(snapshot.getHoldsList());
    if (!others.remove(tag)) {
      throw refusal(root, name, "has no hold " + tag);
    }
    SnapshotManager.update(
        namespace.tx(), root.id(), snapshot.getId(), row -> row.clearHolds().addAllHolds(others));
  }

  private static void checkTag(String tag) {
    if (tag.isBlank()
        || tag.getBytes(UTF_8).length > MAX_TAG_BYTES
        || CharMatcher.javaIsoControl().matchesAnyOf(tag)) {
      throw new HadoopIllegalArgumentException(
          "Invalid hold tag: it takes 1 to %d bytes of text, without control characters"
              .formatted(MAX_TAG_BYTES));
    }
  }

  private static SnapshotException refusal(ResolvedInode root, String name, String reason) {
    return new SnapshotException("The snapshot %s of %s %s".formatted(name, root.path(), reason));
  }
}
