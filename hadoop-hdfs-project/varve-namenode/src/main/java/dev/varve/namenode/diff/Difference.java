package dev.varve.namenode.diff;

import com.google.common.collect.Comparators;
import java.util.Comparator;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;
import org.jspecify.annotations.Nullable;

/**
 * One line of a report, on the way from the earlier state to the later.
 *
 * @param heading the id of the inode under whose modification the line stands: its own for a
 *     modification, and otherwise the directory's
 * @param path relative to the scope, through the directories as the earlier state has them
 * @param target of a rename, the path in the later state
 */
public record Difference(
    DiffType type,
    long heading,
    long inode,
    boolean isDirectory,
    List<String> path,
    @Nullable List<String> target) {
  private static final Comparator<Iterable<String>> BY_NAMES =
      Comparators.lexicographical(Comparator.<String>naturalOrder());

  /** Level by level, with what was added to and taken from each directory after its own line. */
  public static final Comparator<Difference> ORDER =
      Comparator.<Difference>comparingInt(line -> line.headingPath().size())
          .thenComparing(Difference::headingPath, BY_NAMES)
          .thenComparing(line -> line.type != DiffType.MODIFY)
          .thenComparing(line -> line.type != DiffType.CREATE)
          .thenComparing(Difference::path, BY_NAMES);

  /** The line for the way back. As in Apache HDFS, only a rename gets other paths. */
  public Difference reversed() {
    if (target != null) {
      return new Difference(type, heading, inode, isDirectory, target, path);
    }
    DiffType opposite = type == DiffType.CREATE ? DiffType.DELETE : DiffType.CREATE;
    return type == DiffType.MODIFY
        ? this
        : new Difference(opposite, heading, inode, isDirectory, path, null);
  }

  private List<String> headingPath() {
    return type == DiffType.MODIFY ? path : path.subList(0, path.size() - 1);
  }
}
