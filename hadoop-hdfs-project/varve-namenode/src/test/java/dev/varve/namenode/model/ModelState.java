package dev.varve.namenode.model;

import dev.varve.namenode.SimulatedCluster;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.function.Predicate;

/** A real file system, the model of it, and the source of random choices. */
final class ModelState {
  final SimulatedCluster cluster;
  final Random random;
  final ModelInode root = new ModelInode(true);
  final BlockContents contents = new BlockContents();
  final List<ModelWriter> writers = new ArrayList<>();
  final List<String> opLog = new ArrayList<>();

  /** The root that is being rolled back, if any is, and its job. */
  ModelInode restoring;

  ModelRollback rollback;

  /** Whether this history sets quotas. */
  final boolean hasQuotas;

  ModelState(SimulatedCluster cluster, Random random) {
    this.cluster = cluster;
    this.random = random;
    this.hasQuotas = random.nextInt(3) > 0;
    cluster.dataNodes().onCopy(contents::copied);
    root.attributes.put(ModelComparator.MODE, (short) 0755);
  }

  void log(String format, Object... arguments) {
    opLog.add(format.formatted(arguments));
  }

  /**
   * A node that passes the test and that a write would not have to wait for; null if there is none.
   */
  ModelInode pick(Predicate<ModelInode> test) {
    return pick(
        root.subtree()
            .filter(node -> restoring == null || !node.isWithin(restoring))
            .filter(node -> !node.attributes.containsKey(AttributeOps.LINK))
            .filter(test)
            .toList());
  }

  <T> T pick(List<T> choices) {
    return choices.isEmpty() ? null : choices.get(random.nextInt(choices.size()));
  }

  /** Few names, so that they are often used again. */
  String randomName() {
    return pick(List.of("a", "b", "c", "d"));
  }

  boolean isOpen(ModelInode file) {
    return writers.stream().anyMatch(writer -> writer.file == file);
  }

  /**
   * In a history that began in the oldest format, jobs can be cancelled only after finalization.
   */
  boolean mayCancel() throws IOException {
    return cluster.files().upgradeStatus();
  }

  boolean isAboveRollback(ModelInode node) {
    return restoring != null && restoring.isWithin(node);
  }

  /** A deep copy of a root, as a snapshot that has just been taken must have it. */
  ModelInode snapshotOf(ModelInode top) {
    writers.stream().filter(writer -> writer.file.isWithin(top)).forEach(ModelWriter::captured);
    return top.copy(node -> false);
  }

  void dropWritersWithin(ModelInode top) {
    writers.removeIf(writer -> writer.file.isWithin(top));
  }

  Set<Long> compare() throws IOException {
    return new ModelComparator(cluster, contents).compare(root, restoring);
  }
}
