package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.JobCancelledException;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.namenode.SnapshotClient;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/** The random operations on snapshots. Each does nothing if it finds nothing to work on. */
final class SnapshotOps {
  private final ModelState state;
  private final Random random;
  private int names;

  SnapshotOps(ModelState state) {
    this.state = state;
    this.random = state.random;
  }

  /** Favours roots that have snapshots already, and shallow ones. */
  void take() throws IOException {
    int choice = random.nextInt(4);
    ModelInode root =
        state.pick(
            node ->
                !state.isAboveRollback(node)
                    && (choice == 0
                        || (choice == 1
                            ? node.isDirectory && node.path().length() <= 2
                            : !node.snapshots.isEmpty())));
    if (root != null) {
      String name = "s" + names++;
      state.log("snapshot %s %s", root.path(), name);
      admin().create(root.path(), name);
      root.snapshots.put(name, state.snapshotOf(root));
    }
  }

  void rename() throws IOException {
    ModelInode root = pickRoot();
    if (root != null) {
      String old = pickName(root);
      String name = "s" + names++;
      state.log("rename snapshot %s %s %s", root.path(), old, name);
      admin().rename(root.path(), old, name);
      root.snapshots.put(name, root.snapshots.remove(old));
    }
  }

  void delete() throws IOException {
    ModelInode root = pickRoot();
    if (root != null) {
      delete(
          root,
          Stream.generate(() -> pickName(root))
              .limit(1 + random.nextInt(4) / 3)
              .distinct()
              .toList());
    }
  }

  void delete(ModelInode root, List<String> toDelete) throws IOException {
    state.log("delete snapshots %s %s", root.path(), toDelete);
    admin().delete(root.path(), toDelete);
    toDelete.forEach(root.snapshots::remove);
  }

  void makeClone() throws Exception {
    ModelInode root = pickRoot();
    ModelInode parent = state.pick(node -> node.isDirectory);
    String name = state.randomName();
    if (root == null
        || parent == null
        || parent.children.containsKey(name)
        || state.root.subtree().count() > 25) {
      return;
    }
    String snapshot = pickName(root);
    state.log("clone %s %s %s", root.path(), snapshot, parent.childPath(name));
    long job = admin().startClone(root.path(), snapshot, parent.childPath(name));
    int cancelAfter = random.nextInt(3) == 0 ? random.nextInt(12) : -1;
    boolean isCancelled = false;
    for (int steps = 0; state.cluster.isRunning(job); steps++) {
      if (steps == cancelAfter && state.mayCancel()) {
        state.log("cancel the clone after %d steps", steps);
        admin().cancel(job);
        isCancelled = true;
      }
      assertThat(state.cluster.files().getFileInfo(parent.childPath(name)))
          .as("an unfinished clone")
          .isNull();
      assertThat(state.cluster.stepAnyJob(random)).as("the clone goes on").isTrue();
    }
    if (isCancelled) {
      assertThat(admin().job(job).failure().orElseThrow().className())
          .isEqualTo(JobCancelledException.class.getName());
      return;
    }
    assertThat(admin().job(job).failure()).isEmpty();
    parent.attach(name, root.snapshots.get(snapshot).copy(node -> true));
    NamespaceOps.touch(parent);
  }

  /** Starts a rollback, which goes on among the next operations. */
  void rollBack() throws IOException {
    ModelInode root = pickRoot();
    if (root == null || state.restoring != null) {
      return;
    }
    String name = pickName(root);
    boolean backup = random.nextInt(3) > 0;
    boolean force = random.nextInt(3) == 0;
    state.log("rollback %s %s backup=%s force=%s", root.path(), name, backup, force);
    Set<Long> outside =
        state
            .root
            .subtree()
            .filter(node -> !node.isWithin(root))
            .map(node -> node.id)
            .collect(Collectors.toSet());
    ModelInode restored = root.snapshots.get(name).copy(node -> outside.contains(node.id));
    Map<Long, ModelInode> survivors =
        restored
            .subtree()
            .filter(node -> node.id != ModelInode.UNKNOWN)
            .collect(Collectors.toMap(node -> node.id, node -> node));
    List<ModelInode> nested =
        root.subtree().skip(1).filter(node -> !node.snapshots.isEmpty()).toList();
    List<ModelInode> toDelete =
        nested.stream().filter(node -> !survivors.containsKey(node.id)).toList();
    if (!force && !toDelete.isEmpty()) {
      assertThatThrownBy(() -> admin().startRollback(root.path(), name, backup, false))
          .isInstanceOf(SnapshotException.class)
          .hasMessageContainingAll(toDelete.stream().map(ModelInode::path).toArray(String[]::new));
      return;
    }
    StartedRollback started = admin().startRollback(root.path(), name, backup, force);
    assertThat(started.backupName().isPresent()).isEqualTo(backup);
    started
        .backupName()
        .ifPresent(backupName -> root.snapshots.put(backupName, state.snapshotOf(root)));
    nested.stream()
        .filter(node -> survivors.containsKey(node.id))
        .forEach(node -> survivors.get(node.id).snapshots.putAll(node.snapshots));
    state.rollback = new ModelRollback(state, root, started, toDelete);
    root.replaceWith(restored);
    state.restoring = root;
    if (random.nextInt(3) == 0) {
      cancelRollback();
    }
  }

  void cancelRollback() throws IOException {
    if (state.restoring != null && state.mayCancel()) {
      for (int steps = random.nextInt(1 << (2 + random.nextInt(6))); steps > 0; steps--) {
        state.cluster.stepAnyJob(random);
      }
      state.rollback.cancel();
    }
  }

  private ModelInode pickRoot() {
    return state.pick(node -> !node.snapshots.isEmpty());
  }

  private String pickName(ModelInode root) {
    return state.pick(List.copyOf(root.snapshots.keySet()));
  }

  private SnapshotClient admin() {
    return state.cluster.snapshots();
  }
}
