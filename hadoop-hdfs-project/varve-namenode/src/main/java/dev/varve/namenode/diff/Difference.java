package dev.varve.namenode.diff;

import com.google.common.collect.Comparators;
import java.util.Comparator;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;
import org.jspecify.annotations.Nullable;

/**
 * One entry of a diff report, describing a change from the earlier state to the later.
 *
 * @param groupId the id of the inode under whose MODIFY entry this entry is listed: the inode
 *     itself for a modification, and otherwise its parent directory
 * @param path relative to the compared subtree, through the directories as the earlier state has
 *     them
 * @param target for a rename, the path in the later state
 */
public record Difference(
    DiffType type,
    long groupId,
    long inode,
    boolean isDirectory,
    List<String> path,
    @Nullable List<String> target) {
  private static final Comparator<Iterable<String>> BY_NAMES =
      Comparators.lexicographical(Comparator.<String>naturalOrder());

  /**
   * Sorts by depth and then by path. A directory's own entry comes first, then the children that
   * were created in it, then those that were deleted or renamed.
   */
  public static final Comparator<Difference> ORDER =
      Comparator.<Difference>comparingInt(entry -> entry.groupPath().size())
          .thenComparing(Difference::groupPath, BY_NAMES)
          .thenComparing(entry -> entry.type != DiffType.MODIFY)
          .thenComparing(entry -> entry.type != DiffType.CREATE)
          .thenComparing(Difference::path, BY_NAMES);

  /**
   * The entry for a diff from the later state to the earlier. As in Apache HDFS, only a rename gets
   * different paths.
   */
  public Difference reversed() {
    if (target != null) {
      return new Difference(type, groupId, inode, isDirectory, target, path);
    }
    DiffType opposite = type == DiffType.CREATE ? DiffType.DELETE : DiffType.CREATE;
    return type == DiffType.MODIFY
        ? this
        : new Difference(opposite, groupId, inode, isDirectory, path, null);
  }

  private List<String> groupPath() {
    return type == DiffType.MODIFY ? path : path.subList(0, path.size() - 1);
  }
}
