package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Maps;
import dev.varve.client.Change;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;

/**
 * Applies a diff to a copy of one state, knowing nothing of ids. It looks at the other state only
 * for what the diff says is created or modified.
 */
final class DiffReplay {
  private final ModelInode copy;
  private final ModelInode goal;
  private final boolean forwards;
  private final List<Change> changes;

  /** Each renamed inode's path in the earlier state, and in the later. */
  private final Map<String, String> renamed = new HashMap<>();

  private DiffReplay(ModelInode from, ModelInode goal, boolean forwards, List<Change> changes) {
    this.copy = from.copy(node -> false);
    this.goal = goal;
    this.forwards = forwards;
    this.changes = changes;
    for (Change rename : ofType(DiffType.RENAME)) {
      String target = rename.target().orElseThrow();
      renamed.put(forwards ? rename.source() : target, forwards ? target : rename.source());
    }
  }

  /** Checks that the changes lead from one state to the other, and that each is needed. */
  static void check(ModelInode from, ModelInode to, boolean forwards, List<Change> changes) {
    assertThat(changes).doesNotHaveDuplicates();
    DiffReplay replay = new DiffReplay(from, to, forwards, changes);
    for (Change change : replay.ofType(DiffType.MODIFY)) {
      ModelInode before = find(from, replay.pathInSource(change));
      ModelInode after = find(to, replay.pathInGoal(change));
      assertThat(after.id).as("the inode of %s", change).isEqualTo(before.id);
      assertThat(differ(before, after) || !before.isDirectory).as("%s is needed", change).isTrue();
    }
    replay.apply();
    assertThat(describe(replay.copy)).as("after %s", changes).isEqualTo(describe(to));
  }

  private void apply() {
    NavigableMap<String, ModelInode> arriving = new TreeMap<>();
    List<ModelInode> leaving = new ArrayList<>();
    for (Change change : changes) {
      switch (change.type()) {
        case MODIFY -> {
          ModelInode node = find(copy, pathInSource(change));
          ModelInode wanted = find(goal, pathInGoal(change));
          node.content = wanted.content;
          node.attributes.clear();
          node.attributes.putAll(wanted.attributes);
        }
        case DELETE -> leaving.add(find(copy, pathInSource(change)));
        case CREATE ->
            arriving.put(pathInGoal(change), find(goal, pathInGoal(change)).copy(node -> false));
        case RENAME -> {
          leaving.add(find(copy, change.source()));
          arriving.put(change.target().orElseThrow(), find(copy, change.source()));
        }
      }
    }
    leaving.forEach(ModelInode::detach);
    // Parents come first, and what is renamed into a new directory replaces its copy there.
    arriving.forEach((path, node) -> find(copy, parentOf(path)).attach(nameOf(path), node));
  }

  private String pathInSource(Change change) {
    return forwards ? change.source() : laterPath(change);
  }

  private String pathInGoal(Change change) {
    return forwards ? laterPath(change) : change.source();
  }

  /** A name that comes or goes stays as it is, even if an earlier bearer of it was renamed. */
  private String laterPath(Change change) {
    String path = change.source();
    return change.type() == DiffType.MODIFY ? follow(path) : followParent(path);
  }

  private String follow(String path) {
    return path.isEmpty() ? "" : renamed.getOrDefault(path, followParent(path));
  }

  private String followParent(String path) {
    String parent = follow(parentOf(path));
    return (parent.isEmpty() ? "" : parent + "/") + nameOf(path);
  }

  private List<Change> ofType(DiffType type) {
    return changes.stream().filter(change -> change.type() == type).toList();
  }

  private static boolean differ(ModelInode before, ModelInode after) {
    return !timeless(before).equals(timeless(after)) || !childIds(before).equals(childIds(after));
  }

  private static Map<String, Long> childIds(ModelInode directory) {
    return Maps.transformValues(directory.children, child -> child.id);
  }

  private static Map<String, Object> timeless(ModelInode node) {
    return Maps.filterKeys(node.attributes, name -> !name.equals(ModelComparator.TIME));
  }

  private static String describe(ModelInode node) {
    return "%d%s'%s'%s"
        .formatted(
            node.id,
            timeless(node),
            node.content,
            Maps.transformValues(node.children, DiffReplay::describe));
  }

  private static ModelInode find(ModelInode top, String path) {
    ModelInode node = path.isEmpty() ? top : find(top, parentOf(path)).children.get(nameOf(path));
    assertThat(node).as(path).isNotNull();
    return node;
  }

  private static String parentOf(String path) {
    return path.substring(0, Math.max(0, path.lastIndexOf('/')));
  }

  private static String nameOf(String path) {
    return path.substring(path.lastIndexOf('/') + 1);
  }
}
