package dev.varve.namenode.model;

import dev.varve.namenode.namespace.ListingIndexer;
import dev.varve.namenode.namespace.Tree;
import java.io.IOException;
import java.util.List;
import java.util.Random;

/** Builds the index of listings in tiny steps, and for even the shortest history. */
final class IndexMoves {
  private final World world;

  IndexMoves(World world) {
    this.world = world;
  }

  void step() throws IOException {
    if (!world.rig.files().upgradeStatus()) {
      return;
    }
    Random random = world.random;
    ListingIndexer indexer =
        new ListingIndexer(
            world.rig.runner(), Tree::standalone, random.nextInt(3), 1 << random.nextInt(6));
    List<ModelNode> directories =
        world
            .root
            .subtree()
            .filter(node -> node.isDirectory && node.id != ModelNode.UNKNOWN)
            .toList();
    for (ModelNode root : directories) {
      if (root.snapshots.isEmpty()) {
        continue;
      }
      int steps = random.nextInt(40);
      world.tell("%d steps of the index of %s", steps, root.path());
      while (steps > 0 && indexer.step(root.id)) {
        steps--;
      }
      indexer.request(root.id, List.of(world.pick(directories).id));
    }
  }
}
