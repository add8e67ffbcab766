package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import dev.varve.namenode.undolog.ListingIndexHints;
import dev.varve.namenode.undolog.ListingIndexer;
import dev.varve.namenode.undolog.SnapshotCatalog;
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
public final class ListingIndexTask {
  public static final String TASK_NAME = "index listings";

  private static final Duration INTERVAL = Duration.ofMillis(500);
  private static final int ROOTS_PER_RUN = 200;
  private static final int STEPS_PER_RUN = 1_000;

  /**
   * While neither of these changes, there is no need to search the snapshot roots for work again.
   */
  private record ClusterState(SnapshotCounter snapshots, List<Long> nameNodes) {}

  private final NamespaceRunner namespaceRunner;
  private final Membership membership;
  private final ListingIndexer indexer;

  /** The snapshot roots that have indexing work left, in the order of their turns. */
  private final Set<Long> rootsBehind = new LinkedHashSet<>();

  private @Nullable ClusterState lastSearched;
  private @Nullable Key lastRoot;
  private boolean isFinalized;

  public ListingIndexTask(NamespaceRunner namespaceRunner, Membership membership) {
    this.namespaceRunner = namespaceRunner;
    this.membership = membership;
    this.indexer = new ListingIndexer(namespaceRunner.runner(), NamespaceReader::standalone);
  }

  public void schedule(PeriodicTasks tasks, SafeMode safeMode) {
    tasks.schedule(
        INTERVAL,
        TASK_NAME,
        () -> {
          if (!safeMode.isOn()) {
            runOnce();
          }
        });
  }

  private synchronized void runOnce() throws IOException {
    // A NameNode of the first release would delete snapshots without removing their index windows.
    isFinalized = isFinalized || namespaceRunner.runner().read(FormatVersion::isFinalized);
    if (!isFinalized) {
      return;
    }
    followHints();
    findRoots();
    indexRootsBehind();
  }

  /**
   * Searches the next page of snapshot roots for those in this NameNode's share whose index is
   * behind. A new search begins whenever snapshots or NameNodes have come or gone.
   */
  private void findRoots() throws IOException {
    if (lastRoot == null) {
      ClusterState now =
          new ClusterState(
              namespaceRunner
                  .runner()
                  .read(
                      tx ->
                          requireNonNull(
                              tx.readSettled(
                                  SnapshotManager.COUNTER, SnapshotManager.COUNTER_KEY))),
              membership.liveIds().stream().sorted().toList());
      if (now.equals(lastSearched) || now.nameNodes.isEmpty()) {
        return;
      }
      lastSearched = now;
      lastRoot = SnapshotCatalog.snapshottableKey(0);
    }
    List<Long> nameNodes = requireNonNull(lastSearched).nameNodes;
    List<Row<Empty>> page =
        namespaceRunner.read(
            Caller.SYSTEM,
            reader ->
                reader
                    .uncached()
                    .live()
                    .scan(SnapshotCatalog.SNAPSHOTTABLE, 0, lastRoot, ROOTS_PER_RUN));
    List<Long> own =
        page.stream()
            .map(row -> row.key().columns().nextLong())
            .filter(root -> nameNodes.get((int) (root % nameNodes.size())) == membership.selfId())
            .toList();
    rootsBehind.addAll(
        namespaceRunner.read(Caller.SYSTEM, reader -> findRootsBehind(reader.uncached(), own)));
    lastRoot = page.size() < ROOTS_PER_RUN ? null : page.get(page.size() - 1).key();
  }

  private static List<Long> findRootsBehind(NamespaceReader reader, List<Long> roots)
      throws StoreException {
    reader.prefetchInodes(roots);
    Map<Long, Long> newestSnapshots = new LinkedHashMap<>();
    for (long root : roots) {
      ResolvedInode node = reader.findById(root);
      if (node != null && node.isDirectory()) {
        newestSnapshots.put(root, node.liveState().getNewestSnapshot());
      }
    }
    return ListingIndexer.rootsWithWork(reader.live(), newestSnapshots);
  }

  /**
   * Indexes the snapshot roots in turn, one step each. A root whose step fails goes to the back of
   * the queue like any other.
   */
  private void indexRootsBehind() throws IOException {
    for (int steps = 0; steps < STEPS_PER_RUN && !rootsBehind.isEmpty(); steps++) {
      if (Thread.currentThread().isInterrupted()) {
        throw new InterruptedIOException("The NameNode is stopping");
      }
      long root = rootsBehind.iterator().next();
      rootsBehind.remove(root);
      rootsBehind.add(root);
      if (!indexer.step(root)) {
        rootsBehind.remove(root);
      }
    }
  }

  /**
   * Asks the indexer to examine the directories in which this NameNode has met many undo records.
   */
  private void followHints() throws IOException {
    ListingIndexHints hints = namespaceRunner.indexHints();
    ListMultimap<Long, Long> byRoot = ArrayListMultimap.create();
    hints.drain().forEach(hint -> byRoot.put(hint.root(), hint.directory()));
    for (long root : byRoot.keySet()) {
      List<Long> directories = byRoot.get(root);
      int taken = Math.min(directories.size(), ROOTS_PER_RUN);
      if (indexer.request(root, directories.subList(0, taken))) {
        rootsBehind.add(root);
        directories = directories.subList(taken, directories.size());
      }
      directories.forEach(directory -> hints.add(root, directory));
    }
  }
}
