package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.UndoValue;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import dev.varve.namenode.undolog.UndoRecord;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;

/**
 * The bytes of one file that only snapshots hold. For each block, that is the most that any
 * snapshot has of it beyond what the live file has, in bytes times replicas. So ten snapshots of a
 * block cost as much as one.
 */
final class SnapshotOnlyBlocks {
  private record ExtentBlock(Key extent, long block) {}

  /** An undo record of an extent, and the snapshot root whose undo log has it. */
  private record LoggedExtent(long root, UndoRecord record) {
    Key key() {
      return record.change().row().key();
    }
  }

  /** What a logged extent has beyond the live file. It counts if a snapshot still reads it. */
  private record Candidate(LoggedExtent logged, long block, QuotaCounts usage) {}

  /**
   * The limit of the first scan of an inode's undo records. Few inodes have more, and a low limit
   * lets the scans of many inodes share a request.
   */
  private static final int FIRST_SCAN_ROWS = 16;

  private static final int PAGE_SIZE = 500;

  private final Map<ExtentBlock, QuotaCounts> blocks = new HashMap<>();
  private final Set<Long> roots = new HashSet<>();
  private SnapshotRef newestSnapshot = SnapshotRef.NONE;

  private SnapshotOnlyBlocks() {}

  /** Computes the result for each of a page of inodes. It is empty for those that are not files. */
  static Map<Long, SnapshotOnlyBlocks> ofAll(NamespaceReader reader, List<Long> inodes)
      throws StoreException {
    Map<Long, SnapshotOnlyBlocks> results = new HashMap<>();
    inodes.forEach(inode -> results.put(inode, new SnapshotOnlyBlocks()));
    Deque<KeyRange> unread = new ArrayDeque<>();
    inodes.forEach(inode -> unread.add(KeyRange.prefix(Key.of(inode), FIRST_SCAN_ROWS)));
    while (!unread.isEmpty()) {
      List<KeyRange> ranges = new ArrayList<>();
      for (int rows = 0; !unread.isEmpty() && rows < FIRST_SCAN_ROWS * PAGE_SIZE; ) {
        rows += unread.element().limit();
        ranges.add(unread.remove());
      }
      List<List<Row<UndoValue>>> pages =
          reader.tx().scanAll(UndoLog.RECORDS, ranges, Visibility.SETTLED);
      List<LoggedExtent> extents = new ArrayList<>();
      for (int i = 0; i < ranges.size(); i++) {
        List<Row<UndoValue>> page = pages.get(i);
        if (addExtents(page, extents) && page.size() == ranges.get(i).limit()) {
          Key last = page.get(page.size() - 1).key();
          unread.add(KeyRange.prefix(Key.of(last.partition()), PAGE_SIZE).after(last));
        }
      }
      for (List<LoggedExtent> page : Lists.partition(extents, StoreLimits.MAX_SCAN_ROWS)) {
        addIfReadBySnapshot(reader, compareWithLive(reader, page, results), results);
      }
    }
    return results;
  }

  QuotaCounts sum() {
    return blocks.values().stream().reduce(QuotaCounts.NONE, QuotaCounts::plus);
  }

  /** The newest snapshot that holds any of these bytes. */
  SnapshotRef newestSnapshot() {
    return newestSnapshot;
  }

  /** The snapshot roots whose undo logs have an extent of the file. */
  Set<Long> roots() {
    return roots;
  }

  /**
   * Collects the extents among one inode's undo records. Returns false if the records show that the
   * inode is a directory, so that the rest need not be read.
   */
  private static boolean addExtents(List<Row<UndoValue>> page, List<LoggedExtent> extents) {
    for (Row<UndoValue> stored : page) {
      UndoRecord record = UndoLog.decode(stored);
      Table<?> table = record.change().row().table();
      if (table == NamespaceTables.ENTRIES || table == NamespaceTables.DIRECTORIES) {
        return false;
      }
      if (table == NamespaceTables.EXTENTS) {
        extents.add(new LoggedExtent(UndoLog.rootOf(stored), record));
      }
    }
    return true;
  }

  private static List<Candidate> compareWithLive(
      NamespaceReader reader, List<LoggedExtent> extents, Map<Long, SnapshotOnlyBlocks> results)
      throws StoreException {
    Map<Key, FileExtent> live =
        reader
            .live()
            .readExisting(
                NamespaceTables.EXTENTS,
                extents.stream().map(LoggedExtent::key).distinct().toList());
    List<Candidate> found = new ArrayList<>();
    for (LoggedExtent logged : extents) {
      requireNonNull(results.get(logged.key().partition())).roots.add(logged.root);
      FileExtent then = logged.record.extent();
      if (then == null) {
        continue;
      }
      QuotaCounts usage = QuotaCounts.ofBytes(then.getLength(), then.getReplication());
      FileExtent now = live.get(logged.key());
      if (now != null && now.getBlockId() == then.getBlockId()) {
        usage =
            usage.minus(
                QuotaCounts.ofBytes(
                    Math.min(then.getLength(), now.getLength()),
                    Math.min(then.getReplication(), now.getReplication())));
      }
      if (usage.space() != 0) {
        found.add(new Candidate(logged, then.getBlockId(), usage));
      }
    }
    return found;
  }

  /** Adds to the results those logged extents that an existing snapshot reads. */
  private static void addIfReadBySnapshot(
      NamespaceReader reader, List<Candidate> found, Map<Long, SnapshotOnlyBlocks> results)
      throws StoreException {
    // If the snapshot that tags an undo record is gone, an earlier snapshot reads that record only
    // if the row has no other record between the two.
    ListMultimap<Long, Candidate> inherited = ArrayListMultimap.create();
    ListMultimap<Long, RowChange> asEarlierSnapshotsSee = ArrayListMultimap.create();
    for (Candidate candidate : found) {
      UndoRecord record = candidate.logged.record;
      long tag = record.change().tag();
      long snapshot = reader.catalog().newestIn(record.undo().getSpansList(), tag + 1);
      if (snapshot == tag) {
        add(results, candidate, snapshot);
      } else if (snapshot != 0) {
        inherited.put(candidate.logged.root, candidate);
        asEarlierSnapshotsSee.put(
            candidate.logged.root, new RowChange(snapshot, record.change().row()));
      }
    }
    for (long root : inherited.keySet()) {
      List<RowChange> asked = asEarlierSnapshotsSee.get(root);
      List<Optional<UndoRecord>> first = new UndoLog(reader.tx(), root).firstOf(asked);
      for (int i = 0; i < asked.size(); i++) {
        Candidate candidate = inherited.get(root).get(i);
        if (first
            .get(i)
            .map(UndoRecord::change)
            .equals(Optional.of(candidate.logged.record.change()))) {
          add(results, candidate, asked.get(i).tag());
        }
      }
    }
  }

  private static void add(
      Map<Long, SnapshotOnlyBlocks> results, Candidate candidate, long snapshot) {
    SnapshotOnlyBlocks snapshotOnly =
        requireNonNull(results.get(candidate.logged.key().partition()));
    snapshotOnly.blocks.merge(
        new ExtentBlock(candidate.logged.key(), candidate.block),
        candidate.usage,
        (one, other) -> other.space() > one.space() ? other : one);
    snapshotOnly.newestSnapshot =
        snapshotOnly.newestSnapshot.orNewer(candidate.logged.root, snapshot);
  }
}
