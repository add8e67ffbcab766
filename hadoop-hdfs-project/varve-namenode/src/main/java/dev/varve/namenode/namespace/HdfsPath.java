package dev.varve.namenode.namespace;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableList;
import java.util.List;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;

/** An absolute path, split into its components. */
public record HdfsPath(List<String> names) {
  public static final HdfsPath ROOT = new HdfsPath(List.of());

  private static final Splitter NAMES = Splitter.on('/').omitEmptyStrings();

  public static HdfsPath parse(String text) throws InvalidPathException {
    if (!text.startsWith("/")) {
      throw new InvalidPathException("Absolute path required, but got '" + text + "'");
    }
    return new HdfsPath(NAMES.splitToList(text));
  }

  public int depth() {
    return names.size();
  }

  /** The last name; empty for the root. */
  public String name() {
    return names.isEmpty() ? "" : names.get(depth() - 1);
  }

  /** The root is its own parent. */
  public HdfsPath parent() {
    return prefix(Math.max(0, depth() - 1));
  }

  public HdfsPath prefix(int depth) {
    return new HdfsPath(names.subList(0, depth));
  }

  public HdfsPath child(String name) {
    return resolve(List.of(name));
  }

  public HdfsPath resolve(List<String> more) {
    return new HdfsPath(ImmutableList.<String>builder().addAll(names).addAll(more).build());
  }

  /** Whether this is the other path or lies beneath it. */
  public boolean startsWith(HdfsPath other) {
    return depth() >= other.depth() && prefix(other.depth()).equals(other);
  }

  /** How many components come before the first {@code .snapshot}; all of them if there is none. */
  public int liveDepth() {
    for (int i = 0; i < depth(); i++) {
      if (names.get(i).equals(HdfsConstants.DOT_SNAPSHOT_DIR)) {
        return i;
      }
    }
    return depth();
  }

  public boolean isLive() {
    return liveDepth() == depth();
  }

  @Override
  public String toString() {
    return "/" + String.join("/", names);
  }
}
