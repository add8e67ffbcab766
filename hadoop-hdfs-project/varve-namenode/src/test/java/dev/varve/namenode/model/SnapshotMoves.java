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
final class SnapshotMoves {
  private final World world;
  private final Random random;
  private int names;

  SnapshotMoves(World world) {
    this.world = world;
    this.random = world.random;
  }

  /** Favours roots that have snapshots already, and shallow ones. */
  void take() throws IOException {
    int choice = random.nextInt(4);
    ModelNode root =
        world.pick(
            node ->
                !world.isAboveRollback(node)
                    && (choice == 0
                        || (choice == 1
                            ? node.isDirectory && node.path().length() <= 2
                            : !node.snapshots.isEmpty())));
    if (root != null) {
      String name = "s" + names++;
      world.tell("snapshot %s %s", root.path(), name);
      admin().create(root.path(), name);
      root.snapshots.put(name, world.snapshotOf(root));
    }
  }

  void rename() throws IOException {
    ModelNode root = pickRoot();
    if (root != null) {
      String old = pickName(root);
      String name = "s" + names++;
      world.tell("rename snapshot %s %s %s", root.path(), old, name);
      admin().rename(root.path(), old, name);
      root.snapshots.put(name, root.snapshots.remove(old));
    }
  }

  void delete() throws IOException {
    ModelNode root = pickRoot();
    if (root != null) {
      delete(
          root,
          Stream.generate(() -> pickName(root))
              .limit(1 + random.nextInt(4) / 3)
              .distinct()
              .toList());
    }
  }

  void delete(ModelNode root, List<String> doomed) throws IOException {
    world.tell("delete snapshots %s %s", root.path(), doomed);
    admin().delete(root.path(), doomed);
    doomed.forEach(root.snapshots::remove);
  }

  void makeClone() throws Exception {
    ModelNode root = pickRoot();
    ModelNode parent = world.pick(node -> node.isDirectory);
    String name = world.name();
    if (root == null
        || parent == null
        || parent.children.containsKey(name)
        || world.root.subtree().count() > 25) {
      return;
    }
    String snapshot = pickName(root);
    world.tell("clone %s %s %s", root.path(), snapshot, parent.childPath(name));
    long job = admin().startClone(root.path(), snapshot, parent.childPath(name));
    int cancelAfter = random.nextInt(3) == 0 ? random.nextInt(12) : -1;
    boolean isCancelled = false;
    for (int steps = 0; world.rig.isRunning(job); steps++) {
      if (steps == cancelAfter && world.mayCancel()) {
        world.tell("cancel the clone after %d steps", steps);
        admin().cancel(job);
        isCancelled = true;
      }
      assertThat(world.rig.files().getFileInfo(parent.childPath(name)))
          .as("an unfinished clone")
          .isNull();
      assertThat(world.rig.stepAnyJob(random)).as("the clone goes on").isTrue();
    }
    if (isCancelled) {
      assertThat(admin().job(job).failure().orElseThrow().className())
          .isEqualTo(JobCancelledException.class.getName());
      return;
    }
    assertThat(admin().job(job).failure()).isEmpty();
    parent.attach(name, root.snapshots.get(snapshot).copy(node -> true));
    TreeMoves.touch(parent);
  }

  /** Starts a rollback, which goes on among the next operations. */
  void rollBack() throws IOException {
    ModelNode root = pickRoot();
    if (root == null || world.restoring != null) {
      return;
    }
    String name = pickName(root);
    boolean backup = random.nextInt(3) > 0;
    boolean force = random.nextInt(3) == 0;
    world.tell("rollback %s %s backup=%s force=%s", root.path(), name, backup, force);
    Set<Long> outside =
        world
            .root
            .subtree()
            .filter(node -> !node.isWithin(root))
            .map(node -> node.id)
            .collect(Collectors.toSet());
    ModelNode restored = root.snapshots.get(name).copy(node -> outside.contains(node.id));
    Map<Long, ModelNode> survivors =
        restored
            .subtree()
            .filter(node -> node.id != ModelNode.UNKNOWN)
            .collect(Collectors.toMap(node -> node.id, node -> node));
    List<ModelNode> nested =
        root.subtree().skip(1).filter(node -> !node.snapshots.isEmpty()).toList();
    List<ModelNode> doomed =
        nested.stream().filter(node -> !survivors.containsKey(node.id)).toList();
    if (!force && !doomed.isEmpty()) {
      assertThatThrownBy(() -> admin().startRollback(root.path(), name, backup, false))
          .isInstanceOf(SnapshotException.class)
          .hasMessageContainingAll(doomed.stream().map(ModelNode::path).toArray(String[]::new));
      return;
    }
    StartedRollback started = admin().startRollback(root.path(), name, backup, force);
    assertThat(started.backupName().isPresent()).isEqualTo(backup);
    started
        .backupName()
        .ifPresent(backupName -> root.snapshots.put(backupName, world.snapshotOf(root)));
    nested.stream()
        .filter(node -> survivors.containsKey(node.id))
        .forEach(node -> survivors.get(node.id).snapshots.putAll(node.snapshots));
    world.rollback = new ModelRollback(world, root, started, doomed);
    root.become(restored);
    world.restoring = root;
    if (random.nextInt(3) == 0) {
      cancelRollback();
    }
  }

  void cancelRollback() throws IOException {
    if (world.restoring != null && world.mayCancel()) {
      for (int steps = random.nextInt(1 << (2 + random.nextInt(6))); steps > 0; steps--) {
        world.rig.stepAnyJob(random);
      }
      world.rollback.cancel();
    }
  }

  private ModelNode pickRoot() {
    return world.pick(node -> !node.snapshots.isEmpty());
  }

  private String pickName(ModelNode root) {
    return world.pick(List.copyOf(root.snapshots.keySet()));
  }

  private SnapshotClient admin() {
    return world.rig.snapshots();
  }
}
