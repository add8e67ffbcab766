package dev.varve.namenode.quota;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Limits;
import dev.varve.dal.Range;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Visibility;
import dev.varve.namenode.namespace.LogRecord;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.UndoLog;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Undo;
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
final class BlockExcess {
  private record Slot(Key extent, long block) {}

  /** An undo record of an extent, and the snapshot root whose undo log has it. */
  private record Logged(long root, LogRecord record) {
    Key key() {
      return record.change().row().key();
    }
  }

  /** What a logged extent has beyond the live file. It counts if a snapshot still reads it. */
  private record Beyond(Logged logged, long block, Usage usage) {}

  /**
   * The limit of the first scan of an inode's undo records. Few inodes have more, and a low limit
   * lets the scans of many inodes share a request.
   */
  private static final int FIRST_SCAN = 16;

  private static final int PAGE = 500;

  private final Map<Slot, Usage> blocks = new HashMap<>();
  private final Set<Long> roots = new HashSet<>();
  private SnapshotId newest = SnapshotId.NONE;

  private BlockExcess() {}

  /** Computes the result for each of a page of inodes. It is empty for those that are not files. */
  static Map<Long, BlockExcess> ofAll(Tree tree, List<Long> inodes) throws StoreException {
    Map<Long, BlockExcess> excesses = new HashMap<>();
    inodes.forEach(inode -> excesses.put(inode, new BlockExcess()));
    Deque<Range> unread = new ArrayDeque<>();
    inodes.forEach(inode -> unread.add(Range.prefix(Key.of(inode), FIRST_SCAN)));
    while (!unread.isEmpty()) {
      List<Range> ranges = new ArrayList<>();
      for (int rows = 0; !unread.isEmpty() && rows < FIRST_SCAN * PAGE; ) {
        rows += unread.element().limit();
        ranges.add(unread.remove());
      }
      List<List<Row<Undo>>> pages = tree.tx().scanAll(UndoLog.RECORDS, ranges, Visibility.SETTLED);
      List<Logged> extents = new ArrayList<>();
      for (int i = 0; i < ranges.size(); i++) {
        List<Row<Undo>> page = pages.get(i);
        if (addExtents(page, extents) && page.size() == ranges.get(i).limit()) {
          Key last = page.get(page.size() - 1).key();
          unread.add(Range.prefix(Key.of(last.partition()), PAGE).after(last));
        }
      }
      for (List<Logged> page : Lists.partition(extents, Limits.MAX_SCAN_ROWS)) {
        addKept(tree, beyondLive(tree, page, excesses), excesses);
      }
    }
    return excesses;
  }

  Usage sum() {
    return blocks.values().stream().reduce(Usage.NONE, Usage::plus);
  }

  /** The newest snapshot that holds any of these bytes. */
  SnapshotId newest() {
    return newest;
  }

  /** The snapshot roots whose undo logs have an extent of the file. */
  Set<Long> roots() {
    return roots;
  }

  /**
   * Collects the extents among one inode's undo records. Returns false if the records show that the
   * inode is a directory, so that the rest need not be read.
   */
  private static boolean addExtents(List<Row<Undo>> page, List<Logged> extents) {
    for (Row<Undo> stored : page) {
      LogRecord record = UndoLog.decode(stored);
      Table<?> table = record.change().row().table();
      if (table == Tables.ENTRIES || table == Tables.DIRECTORIES) {
        return false;
      }
      if (table == Tables.EXTENTS) {
        extents.add(new Logged(UndoLog.rootOf(stored), record));
      }
    }
    return true;
  }

  private static List<Beyond> beyondLive(
      Tree tree, List<Logged> extents, Map<Long, BlockExcess> excesses) throws StoreException {
    Map<Key, FileExtent> live =
        tree.live().present(Tables.EXTENTS, extents.stream().map(Logged::key).distinct().toList());
    List<Beyond> found = new ArrayList<>();
    for (Logged logged : extents) {
      requireNonNull(excesses.get(logged.key().partition())).roots.add(logged.root);
      FileExtent then = logged.record.extent();
      if (then == null) {
        continue;
      }
      Usage usage = Usage.ofBytes(then.getLength(), then.getReplication());
      FileExtent now = live.get(logged.key());
      if (now != null && now.getBlockId() == then.getBlockId()) {
        usage =
            usage.minus(
                Usage.ofBytes(
                    Math.min(then.getLength(), now.getLength()),
                    Math.min(then.getReplication(), now.getReplication())));
      }
      if (usage.space() != 0) {
        found.add(new Beyond(logged, then.getBlockId(), usage));
      }
    }
    return found;
  }

  /** Adds to the results those logged extents that an existing snapshot reads. */
  private static void addKept(Tree tree, List<Beyond> found, Map<Long, BlockExcess> excesses)
      throws StoreException {
    // If the snapshot that tags an undo record is gone, an earlier snapshot reads that record only
    // if the row has no other record between the two.
    ListMultimap<Long, Beyond> inherited = ArrayListMultimap.create();
    ListMultimap<Long, RowChange> asHeirsSee = ArrayListMultimap.create();
    for (Beyond beyond : found) {
      LogRecord record = beyond.logged.record;
      long tag = record.change().tag();
      long snapshot = tree.catalog().newestIn(record.undo().getSpansList(), tag + 1);
      if (snapshot == tag) {
        add(excesses, beyond, snapshot);
      } else if (snapshot != 0) {
        inherited.put(beyond.logged.root, beyond);
        asHeirsSee.put(beyond.logged.root, new RowChange(snapshot, record.change().row()));
      }
    }
    for (long root : inherited.keySet()) {
      List<RowChange> asked = asHeirsSee.get(root);
      List<Optional<LogRecord>> first = new UndoLog(tree.tx(), root).firstOf(asked);
      for (int i = 0; i < asked.size(); i++) {
        Beyond beyond = inherited.get(root).get(i);
        if (first
            .get(i)
            .map(LogRecord::change)
            .equals(Optional.of(beyond.logged.record.change()))) {
          add(excesses, beyond, asked.get(i).tag());
        }
      }
    }
  }

  private static void add(Map<Long, BlockExcess> excesses, Beyond beyond, long snapshot) {
    BlockExcess excess = requireNonNull(excesses.get(beyond.logged.key().partition()));
    excess.blocks.merge(
        new Slot(beyond.logged.key(), beyond.block),
        beyond.usage,
        (one, other) -> other.space() > one.space() ? other : one);
    excess.newest = excess.newest.orNewer(beyond.logged.root, snapshot);
  }
}
