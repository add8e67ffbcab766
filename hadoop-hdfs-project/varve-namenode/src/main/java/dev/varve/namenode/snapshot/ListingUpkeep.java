package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.IndexHints;
import dev.varve.namenode.namespace.ListingIndexer;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Runs the {@link ListingIndexer} for this NameNode's share of the snapshot roots. It is a periodic
 * task rather than a job: the index is only a cache, so nobody has to wait for it or be told of it.
 * It also indexes the snapshots that an upgraded or imported store already has.
 */
public final class ListingUpkeep {
  public static final String CHORE = "index listings";

  private static final Duration PAUSE = Duration.ofMillis(500);
  private static final int ROOTS_PER_TURN = 200;
  private static final int STEPS_PER_TURN = 1_000;

  /**
   * While neither of these changes, there is no need to search the snapshot roots for work again.
   */
  private record Situation(SnapshotCounter snapshots, List<Long> nameNodes) {}

  private final Namespaces namespaces;
  private final Membership membership;
  private final ListingIndexer indexer;

  /** The snapshot roots that have indexing work left, in the order of their turns. */
  private final Set<Long> behind = new LinkedHashSet<>();

  private @Nullable Situation surveyed;
  private @Nullable Key lastRoot;
  private boolean isFinalized;

  public ListingUpkeep(Namespaces namespaces, Membership membership) {
    this.namespaces = namespaces;
    this.membership = membership;
    this.indexer = new ListingIndexer(namespaces.runner(), Tree::standalone);
  }

  public void schedule(Chores chores, SafeMode safeMode) {
    chores.every(
        PAUSE,
        CHORE,
        () -> {
          if (!safeMode.isOn()) {
            turn();
          }
        });
  }

  private synchronized void turn() throws IOException {
    // A NameNode of the first release would delete snapshots without removing their index windows.
    isFinalized = isFinalized || namespaces.runner().read(FormatVersion::isFinalized);
    if (!isFinalized) {
      return;
    }
    followHints();
    findRoots();
    catchUp();
  }

  /**
   * Searches the next page of snapshot roots for those in this NameNode's share whose index is
   * behind. A new search begins whenever snapshots or NameNodes have come or gone.
   */
  private void findRoots() throws IOException {
    if (lastRoot == null) {
      Situation now =
          new Situation(
              namespaces
                  .runner()
                  .read(
                      tx ->
                          requireNonNull(tx.readSettled(Snapshots.COUNTER, Snapshots.COUNTER_KEY))),
              membership.live().stream().sorted().toList());
      if (now.equals(surveyed) || now.nameNodes.isEmpty()) {
        return;
      }
      surveyed = now;
      lastRoot = SnapshotCatalog.snapshottableKey(0);
    }
    List<Long> nameNodes = requireNonNull(surveyed).nameNodes;
    List<Row<Empty>> page =
        namespaces.read(
            Caller.SYSTEM,
            tree ->
                tree.afresh()
                    .live()
                    .scan(SnapshotCatalog.SNAPSHOTTABLE, 0, lastRoot, ROOTS_PER_TURN));
    List<Long> own =
        page.stream()
            .map(row -> row.key().columns().nextLong())
            .filter(root -> nameNodes.get((int) (root % nameNodes.size())) == membership.self())
            .toList();
    behind.addAll(namespaces.read(Caller.SYSTEM, tree -> behind(tree.afresh(), own)));
    lastRoot = page.size() < ROOTS_PER_TURN ? null : page.get(page.size() - 1).key();
  }

  private static List<Long> behind(Tree tree, List<Long> roots) throws StoreException {
    tree.prefetchInodes(roots);
    Map<Long, Long> newestSnapshots = new LinkedHashMap<>();
    for (long root : roots) {
      Node node = tree.find(root);
      if (node != null && node.isDirectory()) {
        newestSnapshots.put(root, node.live().getNewestSnapshot());
      }
    }
    return ListingIndexer.behind(tree.live(), newestSnapshots);
  }

  /**
   * Indexes the snapshot roots in turn, one step each. A root whose step fails goes to the back of
   * the queue like any other.
   */
  private void catchUp() throws IOException {
    for (int steps = 0; steps < STEPS_PER_TURN && !behind.isEmpty(); steps++) {
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("The NameNode is stopping");
      }
      long root = behind.iterator().next();
      behind.remove(root);
      behind.add(root);
      if (!indexer.step(root)) {
        behind.remove(root);
      }
    }
  }

  /**
   * Asks the indexer to examine the directories in which this NameNode has met many undo records.
   */
  private void followHints() throws IOException {
    IndexHints hints = namespaces.indexHints();
    ListMultimap<Long, Long> byRoot = ArrayListMultimap.create();
    hints.drain().forEach(hint -> byRoot.put(hint.root(), hint.directory()));
    for (long root : byRoot.keySet()) {
      List<Long> directories = byRoot.get(root);
      int taken = Math.min(directories.size(), ROOTS_PER_TURN);
      if (indexer.request(root, directories.subList(0, taken))) {
        behind.add(root);
        directories = directories.subList(taken, directories.size());
      }
      directories.forEach(directory -> hints.add(root, directory));
    }
  }
}
