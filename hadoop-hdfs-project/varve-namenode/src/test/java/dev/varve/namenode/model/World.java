package dev.varve.namenode.model;

import dev.varve.namenode.Rig;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.function.Predicate;

/** A real file system, the model of it, and the dice. */
final class World {
  final Rig rig;
  final Random random;
  final ModelNode root = new ModelNode(true);
  final Contents contents = new Contents();
  final List<ModelWriter> writers = new ArrayList<>();
  final List<String> story = new ArrayList<>();

  /** The root that is being rolled back, if any is, and its job. */
  ModelNode restoring;

  ModelRollback rollback;

  /** Whether this history sets quotas. */
  final boolean hasQuotas;

  World(Rig rig, Random random) {
    this.rig = rig;
    this.random = random;
    this.hasQuotas = random.nextInt(3) > 0;
    rig.dataNodes().onCopy(contents::copied);
    root.attributes.put(Comparison.MODE, (short) 0755);
  }

  void tell(String format, Object... arguments) {
    story.add(format.formatted(arguments));
  }

  /**
   * A node that passes the test and that a write would not have to wait for; null if there is none.
   */
  ModelNode pick(Predicate<ModelNode> test) {
    return pick(
        root.subtree()
            .filter(node -> restoring == null || !node.isWithin(restoring))
            .filter(node -> !node.attributes.containsKey(AttributeMoves.LINK))
            .filter(test)
            .toList());
  }

  <T> T pick(List<T> choices) {
    return choices.isEmpty() ? null : choices.get(random.nextInt(choices.size()));
  }

  /** Few names, so that they are often used again. */
  String name() {
    return pick(List.of("a", "b", "c", "d"));
  }

  boolean isOpen(ModelNode file) {
    return writers.stream().anyMatch(writer -> writer.file == file);
  }

  /** A history that began in the oldest format may not until it has finalized the upgrade. */
  boolean mayCancel() throws IOException {
    return rig.files().upgradeStatus();
  }

  boolean isAboveRollback(ModelNode node) {
    return restoring != null && restoring.isWithin(node);
  }

  /** A deep copy of a root, as a snapshot that has just been taken must have it. */
  ModelNode snapshotOf(ModelNode top) {
    writers.stream().filter(writer -> writer.file.isWithin(top)).forEach(ModelWriter::captured);
    return top.copy(node -> false);
  }

  void dismissWritersWithin(ModelNode top) {
    writers.removeIf(writer -> writer.file.isWithin(top));
  }

  Set<Long> compare() throws IOException {
    return new Comparison(rig, contents).compare(root, restoring);
  }
}
