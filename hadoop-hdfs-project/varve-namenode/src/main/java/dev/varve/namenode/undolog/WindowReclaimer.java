package dev.varve.namenode.undolog;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.rows.IndexingState;
import dev.varve.namenode.inode.rows.ListingWindow;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/**
 * Part of reclaiming a deleted snapshot: passes each {@link ListingIndex} window that it claims to
 * another snapshot that needs the window, or else removes the window.
 */
public final class WindowReclaimer {
  private final UndoLogContext context;
  private final long root;
  private final Set<Long> newClaimants = new HashSet<>();
  private int budget;

  private WindowReclaimer(UndoLogContext context, long root, int budget) {
    this.context = context;
    this.root = root;
    this.budget = budget;
  }

  /** Handles about {@code size} rows, and returns whether the snapshot has no claims left. */
  public static boolean step(UndoLogContext context, long root, long snapshot, int size)
      throws StoreException {
    IndexingState state = ListingIndex.stateOf(context.tx(), root);
    List<Row<Int64Value>> claims = context.live().scan(ListingIndex.CLAIMS, snapshot, null, size);
    if (claims.isEmpty() && (state.getVersion() == 0 || hasSnapshots(context, root))) {
      return true;
    }
    WindowReclaimer reclaimer = new WindowReclaimer(context.uncached(), root, size);
    boolean isDone = claims.size() < size;
    for (Row<Int64Value> claim : claims) {
      if (reclaimer.budget <= 0 || !reclaimer.reassignOrRemove(claim)) {
        isDone = false;
        break;
      }
    }
    boolean keepsState = !isDone || hasSnapshots(context, root);
    ListingIndex.commit(context, root, reclaimer.newClaimants, state, keepsState ? state : null);
    return isDone;
  }

  private static boolean hasSnapshots(UndoLogContext context, long root) throws StoreException {
    return context.catalog().newestThrough(root, Long.MAX_VALUE - 1) != 0;
  }

  /**
   * Passes one claim on or removes its window. Returns false if rows of the window are left for the
   * next step.
   */
  private boolean reassignOrRemove(Row<Int64Value> claim) throws StoreException {
    Key.ColumnReader columns = claim.key().columns();
    columns.nextLong();
    ListingIndex index = new ListingIndex(context, root, columns.nextLong());
    long id = columns.nextLong();
    ListingWindow window = index.windowStartingAt(claim.value().getValue());
    if (window != null && window.getId() == id) {
      long claimant = newClaimantOf(index, window);
      if (claimant != 0) {
        newClaimants.add(claimant);
        ListingWindow.Builder passed = window.toBuilder();
        index.claim(claimant, passed);
        index.save(passed);
        context.tx().delete(ListingIndex.CLAIMS, claim.key());
        budget--;
        return true;
      }
      index.remove(window);
    }
    int limit = budget;
    int cleared = index.clear(id, limit);
    budget -= 1 + cleared;
    if (cleared < limit) {
      context.tx().delete(ListingIndex.CLAIMS, claim.key());
    }
    return cleared < limit;
  }

  /**
   * The snapshot that takes the window over; 0 for none. A window that can still grow is needed as
   * long as any snapshot up to its end is left.
   */
  private long newClaimantOf(ListingIndex index, ListingWindow window) throws StoreException {
    long newest = context.catalog().newestIn(index.containingRanges(), window.getThrough() + 1);
    return window.getSealed() && newest < window.getFirst() ? 0 : newest;
  }
}
