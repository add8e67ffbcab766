package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Sets;
import dev.varve.client.Change;
import dev.varve.client.SnapshotInfo;
import dev.varve.namenode.PagedAnswers;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.StockDiffs;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Set;

/**
 * The random diffs, holds and forecasts of reclaimable space. Only a forecast changes the model.
 */
final class ReportOps {
  private static final String PRESENT = "";

  private final ModelState state;
  private final SnapshotOps snapshots;

  /** Lets all background work finish. */
  interface Settling {
    void settle() throws Exception;
  }

  private final Settling background;

  ReportOps(ModelState state, SnapshotOps snapshots, Settling background) {
    this.state = state;
    this.snapshots = snapshots;
    this.background = background;
  }

  /** Compares every state of a root with another, or does so for an inode beneath the root. */
  void diff() throws IOException {
    ModelInode root = pickRoot();
    if (root == null || state.restoring != null) {
      return;
    }
    ModelInode scope = state.random.nextInt(3) > 0 ? root : state.pick(node -> node.isWithin(root));
    List<String> oldestFirst = new ArrayList<>(List.of(PRESENT));
    PagedAnswers.list(admin(), root.path())
        .forEach(snapshot -> oldestFirst.add(0, snapshot.name()));
    for (String from : oldestFirst) {
      String to = state.pick(oldestFirst);
      ModelInode before = stateOf(root, from, scope);
      ModelInode after = stateOf(root, to, scope);
      if (isShadowed(root, scope, from) || isShadowed(root, scope, to) || from.equals(to)) {
        continue;
      }
      state.log("diff %s '%s' '%s'", scope.path(), from, to);
      if (before == null || after == null) {
        assertThatThrownBy(() -> PagedAnswers.diff(admin(), scope.path(), from, to))
            .isInstanceOf(FileNotFoundException.class);
      } else {
        List<Change> changes = PagedAnswers.diff(admin(), scope.path(), from, to);
        DiffReplay.check(
            before, after, oldestFirst.indexOf(from) < oldestFirst.indexOf(to), changes);
        assertThat(
                StockDiffs.lines(StockDiffs.paged(state.cluster.files(), scope.path(), from, to)))
            .containsExactlyInAnyOrderElementsOf(PagedAnswers.lines(changes));
      }
    }
  }

  void holdAndRelease() throws IOException {
    ModelInode root = pickRoot();
    if (root != null) {
      List<String> all = List.copyOf(root.snapshots.keySet());
      String name = state.pick(all);
      state.log("hold %s %s", root.path(), name);
      admin().hold(root.path(), name, "audit");
      assertThatThrownBy(() -> admin().delete(root.path(), all)).hasMessageContaining("audit");
      assertThat(PagedAnswers.list(admin(), root.path()))
          .hasSameSizeAs(all)
          .filteredOn(snapshot -> !snapshot.holds().isEmpty())
          .extracting(SnapshotInfo::name)
          .containsExactly(name);
      admin().release(root.path(), name, "audit");
    }
  }

  /**
   * Deletes some snapshots, and compares their reclaimable space with the blocks that are freed.
   */
  void forecastThenDelete() throws Exception {
    if (state.restoring != null || pickRoot() == null) {
      return;
    }
    background.settle();
    ModelInode root = pickRoot();
    List<String> names = new ArrayList<>(root.snapshots.keySet());
    Collections.shuffle(names, state.random);
    List<String> toDelete = names.subList(0, 1 + state.random.nextInt(Math.min(3, names.size())));
    long forecast = admin().reclaimable(root.path(), toDelete);
    if (toDelete.size() == 1) {
      assertThat(PagedAnswers.list(admin(), null))
          .filteredOn(
              snapshot ->
                  snapshot.root().toString().equals(root.path())
                      && toDelete.contains(snapshot.name()))
          .extracting(SnapshotInfo::exclusiveBytes)
          .containsExactly(forecast);
    }
    Set<Long> before = state.compare();
    snapshots.delete(root, toDelete);
    background.settle();
    assertThat(forecast)
        .as("bytes freed")
        .isEqualTo(
            Sets.difference(before, state.compare()).stream()
                .mapToLong(state.contents::length)
                .sum());
  }

  /** The inode as a snapshot of the root has it; null if it does not. */
  private static ModelInode stateOf(ModelInode root, String name, ModelInode inode) {
    return name.equals(PRESENT)
        ? inode
        : root.snapshots
            .get(name)
            .subtree()
            .filter(node -> node.id == inode.id)
            .findAny()
            .orElse(null);
  }

  /** Backups are named after the time, so a nearer root may have a snapshot of the same name. */
  private static boolean isShadowed(ModelInode root, ModelInode scope, String name) {
    return scope != root
        && (scope.snapshots.containsKey(name) || isShadowed(root, scope.parent, name));
  }

  private ModelInode pickRoot() {
    return state.pick(node -> !node.snapshots.isEmpty());
  }

  private SnapshotClient admin() {
    return state.cluster.snapshots();
  }
}
