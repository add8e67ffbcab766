package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.Collections2;
import com.google.common.collect.ImmutableListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import com.google.common.collect.Multimap;
import com.google.common.collect.MultimapBuilder;
import com.google.common.collect.Multimaps;
import com.google.common.collect.Sets;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockReference;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.ContainingSnapshots;
import dev.varve.namenode.undolog.ExtentReferences;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.LongPredicate;

/**
 * Finds the paths that a page of extents have in snapshots. It takes one snapshot at a time, from
 * new to old, in a transaction that serves all the extents which that snapshot may have.
 */
final class SnapshotPathSearch {
  private record SnapshotId(long root, long id) {}

  /** An extent, and those snapshots of one snapshot root that contain its file. */
  private record Candidate(BlockReference reference, List<SnapshotIdRange> ranges) {
    long file() {
      return reference.extent().getFile();
    }
  }

  /** The paths by block id in one snapshot, and the candidates for older snapshots. */
  private record Outcome(Multimap<Long, HdfsPath> paths, Multimap<SnapshotId, Candidate> older) {}

  private static final Comparator<SnapshotId> NEWEST_FIRST =
      Comparator.comparingLong(SnapshotId::id).thenComparingLong(SnapshotId::root).reversed();

  private final NamespaceRunner namespaceRunner;
  private final HdfsPath within;
  private final boolean everySnapshot;
  private final ListMultimap<SnapshotId, Candidate> pending =
      MultimapBuilder.treeKeys(NEWEST_FIRST).arrayListValues().build();

  /**
   * Makes a search that has nothing to find until {@link #start}.
   *
   * @param within snapshot roots that have no path in it are skipped
   * @param everySnapshot whether to go on after the newest snapshot that has an extent
   */
  SnapshotPathSearch(NamespaceRunner namespaceRunner, HdfsPath within, boolean everySnapshot) {
    this.namespaceRunner = namespaceRunner;
    this.within = within;
    this.everySnapshot = everySnapshot;
  }

  void start(List<BlockReference> references) throws IOException {
    pending.putAll(
        namespaceRunner.read(Caller.SYSTEM, reader -> byNewestSnapshot(reader, references)));
  }

  boolean hasNext() {
    return !pending.isEmpty();
  }

  /** The paths in the next snapshot, by block id. */
  Multimap<Long, HdfsPath> next(LongPredicate isWanted) throws IOException {
    SnapshotId snapshot = pending.keySet().iterator().next();
    List<Candidate> candidates =
        pending.removeAll(snapshot).stream()
            .filter(each -> isWanted.test(each.reference.blockId()))
            .toList();
    if (candidates.isEmpty()) {
      return ImmutableListMultimap.of();
    }
    Outcome outcome =
        namespaceRunner.read(Caller.SYSTEM, reader -> search(reader, snapshot, candidates));
    pending.putAll(outcome.older);
    return outcome.paths;
  }

  private Multimap<SnapshotId, Candidate> byNewestSnapshot(
      NamespaceReader reader, List<BlockReference> references) throws IOException {
    Set<BlockReference> existing = ExtentReferences.existing(reader.tx(), references);
    reader.prefetchInodes(
        Collections2.transform(
            existing, each -> each.isLive() ? each.extent().getFile() : each.extent().getRoot()));

    Multimap<SnapshotId, Candidate> found = ArrayListMultimap.create();
    Map<Long, Boolean> rootsInScope = new HashMap<>();
    for (BlockReference reference : existing) {
      ImmutableListMultimap<Long, SnapshotIdRange> ranges =
          Multimaps.index(containing(reader, reference), SnapshotIdRange::getRoot);
      for (long root : ranges.keySet()) {
        if (!rootsInScope.containsKey(root)) {
          rootsInScope.put(
              root, BlockPathFinder.pathOf(reader, root).filter(this::isInScope).isPresent());
        }
        if (rootsInScope.getOrDefault(root, false)) {
          long below = reference.isLive() ? Long.MAX_VALUE : reference.extent().getTag() + 1;
          queue(reader, new Candidate(reference, ranges.get(root)), below, found);
        }
      }
    }
    return found;
  }

  private boolean isInScope(HdfsPath root) {
    return within.isLive()
        ? root.startsWith(within)
        : root.equals(within.prefix(within.liveDepth()));
  }

  private static List<SnapshotIdRange> containing(NamespaceReader reader, BlockReference reference)
      throws StoreException {
    if (reference.isLive()) {
      ContainingSnapshots containing = reader.containingSnapshotsOf(reference.extent().getFile());
      return containing == null ? List.of() : containing.ranges();
    }
    UndoRecord record = ExtentReferences.recordOf(reader.tx(), reference);
    return record == null ? List.of() : record.undo().getSpansList();
  }

  /** Queues a candidate for its newest snapshot with an id below the bound, if there is one. */
  private static void queue(
      NamespaceReader reader,
      Candidate candidate,
      long below,
      Multimap<SnapshotId, Candidate> queue)
      throws StoreException {
    long newest = reader.catalog().newestIn(candidate.ranges, below);
    if (newest != 0) {
      queue.put(new SnapshotId(candidate.ranges.get(0).getRoot(), newest), candidate);
    }
  }

  private Outcome search(NamespaceReader reader, SnapshotId id, List<Candidate> candidates)
      throws IOException {
    Outcome outcome = new Outcome(ArrayListMultimap.create(), ArrayListMultimap.create());
    ResolvedInode root = reader.findById(id.root);
    Snapshot snapshot = reader.catalog().byId(id.root, id.id);
    if (root == null || snapshot == null) {
      // It has just been deleted.
      for (Candidate candidate : candidates) {
        queue(reader, candidate, id.id, outcome.older);
      }
      return outcome;
    }

    List<Candidate> present = presentIn(reader, id, candidates);
    Map<Long, HdfsPath> paths =
        pathsIn(reader.inSnapshot(root, snapshot), Lists.transform(present, Candidate::file));
    for (Candidate candidate : present) {
      HdfsPath path = paths.get(candidate.file());
      if (path != null) {
        outcome.paths.put(candidate.reference.blockId(), path);
      }
      if (everySnapshot) {
        queue(reader, candidate, id.id, outcome.older);
      }
    }

    return outcome;
  }

  /**
   * The candidates that the snapshot reads. If it reads an earlier undo record, so do older ones.
   */
  private static List<Candidate> presentIn(
      NamespaceReader reader, SnapshotId snapshot, List<Candidate> candidates) throws IOException {
    List<Optional<UndoRecord>> records =
        new UndoLog(reader.tx(), snapshot.root)
            .firstSince(
                snapshot.id,
                Lists.transform(
                    candidates,
                    each -> NamespaceTables.EXTENTS.rowId(ExtentReferences.keyOf(each.reference))));
    List<Candidate> present = new ArrayList<>();
    for (int i = 0; i < candidates.size(); i++) {
      long tagRead = records.get(i).map(record -> record.change().tag()).orElse(0L);
      if (tagRead == candidates.get(i).reference.extent().getTag()) {
        present.add(candidates.get(i));
      }
    }
    return present;
  }

  /**
   * Reads one level of the tree at a time. Leaves out the files that the snapshot does not have.
   */
  private static Map<Long, HdfsPath> pathsIn(ResolvedInode top, List<Long> files)
      throws IOException {
    ListMultimap<Long, Map.Entry<Key, InodeLocation>> children = ArrayListMultimap.create();
    Set<Long> seen = Sets.newHashSet(top.id());
    for (List<Long> level = files; !level.isEmpty(); ) {
      List<Key> unseen =
          level.stream().distinct().filter(id -> !seen.contains(id)).map(Key::of).toList();
      seen.addAll(level);
      Map<Key, InodeLocation> locations =
          top.view().readExisting(NamespaceTables.LOCATIONS, unseen);
      locations.entrySet().forEach(child -> children.put(child.getValue().getParent(), child));
      level = locations.values().stream().map(InodeLocation::getParent).toList();
    }

    Map<Long, HdfsPath> paths = new HashMap<>(Map.of(top.id(), HdfsPath.parse(top.path())));
    for (Deque<Long> parents = new ArrayDeque<>(List.of(top.id())); !parents.isEmpty(); ) {
      long parent = parents.remove();
      for (Map.Entry<Key, InodeLocation> child : children.get(parent)) {
        paths.put(
            child.getKey().partition(),
            requireNonNull(paths.get(parent)).child(child.getValue().getName().toStringUtf8()));
        parents.add(child.getKey().partition());
      }
    }
    return paths;
  }
}
