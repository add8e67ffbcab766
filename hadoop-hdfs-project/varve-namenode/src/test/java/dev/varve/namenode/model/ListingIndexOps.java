package dev.varve.namenode.model;

import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.undolog.ListingIndexer;
import java.io.IOException;
import java.util.List;
import java.util.Random;

/** Builds the index of listings in tiny steps, and for even the shortest history. */
final class ListingIndexOps {
  private final ModelState state;

  ListingIndexOps(ModelState state) {
    this.state = state;
  }

  void step() throws IOException {
    if (!state.cluster.files().upgradeStatus()) {
      return;
    }
    Random random = state.random;
    ListingIndexer indexer =
        new ListingIndexer(
            state.cluster.runner(),
            NamespaceReader::standalone,
            random.nextInt(3),
            1 << random.nextInt(6));
    List<ModelInode> directories =
        state
            .root
            .subtree()
            .filter(node -> node.isDirectory && node.id != ModelInode.UNKNOWN)
            .toList();
    for (ModelInode root : directories) {
      if (root.snapshots.isEmpty()) {
        continue;
      }
      int steps = random.nextInt(40);
      state.log("%d steps of the index of %s", steps, root.path());
      while (steps > 0 && indexer.step(root.id)) {
        steps--;
      }
      indexer.request(root.id, List.of(state.pick(directories).id));
    }
  }
}
