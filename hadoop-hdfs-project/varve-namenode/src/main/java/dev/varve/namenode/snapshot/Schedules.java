package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNullElse;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.SnapshotCatalog;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.namespace.rows.Timetable;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.ipc.RetriableException;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Takes scheduled snapshots on the leader, and deletes the oldest of them. Periods are counted from
 * 1970. The commit that takes a snapshot also stores the time of that run, so no period gets two
 * snapshots.
 */
public final class Schedules {
  private static final Logger LOG = LoggerFactory.getLogger(Schedules.class);
  private static final Duration SHORTEST = Duration.ofSeconds(1);
  private static final Duration LONGEST = Duration.ofDays(3_650);
  private static final int PAGE = 500;

  private final Namespaces namespaces;
  private final Snapshots snapshots;
  private final OpenFileCaptures captures;
  private final Membership membership;
  private final Clock calendar;

  /** Work on a locked snapshot root that has a schedule. */
  private interface Duty {
    /** Returns whether there is more to do. */
    boolean run(Namespace namespace, Node root, Timetable timetable) throws IOException;
  }

  public Schedules(
      Namespaces namespaces,
      Snapshots snapshots,
      OpenFileCaptures captures,
      Membership membership,
      Clock clock) {
    this.namespaces = namespaces;
    this.snapshots = snapshots;
    this.captures = captures;
    this.membership = membership;
    this.calendar = ClusterTime.of(clock).calendar();
  }

  public void schedule(Chores chores, SafeMode safeMode) {
    chores.asLeader(
        SHORTEST.dividedBy(2),
        "snapshot schedules",
        () -> {
          if (!safeMode.isOn()) {
            runDue();
          }
        });
  }

  public static @Nullable Timetable of(Tree tree, long root) throws StoreException {
    return tree.live().read(SnapshotCatalog.SCHEDULES, SnapshotCatalog.snapshottableKey(root));
  }

  /** Sets or replaces the schedule of a locked inode that allows snapshots. */
  public void set(Namespace namespace, Node root, Duration period, int keep) throws IOException {
    if (period.compareTo(SHORTEST) < 0 || period.compareTo(LONGEST) > 0) {
      throw new HadoopIllegalArgumentException(
          "The period of a schedule must be from 1s to " + LONGEST.toDays() + "d");
    }
    // The next snapshot is taken before the oldest is deleted, so there must be room for one more.
    if (keep < 1 || keep >= snapshots.mostPerRoot()) {
      throw new HadoopIllegalArgumentException(
          "A schedule keeps from 1 to %d snapshots, one less than %s, and not %d"
              .formatted(
                  snapshots.mostPerRoot() - 1,
                  DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT,
                  keep));
    }
    Timetable old =
        requireNonNullElse(of(namespace.tree(), root.id()), Timetable.getDefaultInstance());
    save(namespace, root, old.toBuilder().setPeriodMillis(period.toMillis()).setKeep(keep));
  }

  public static void clear(Namespace namespace, Node root) throws StoreException {
    namespace.tx().delete(SnapshotCatalog.SCHEDULES, SnapshotCatalog.snapshottableKey(root.id()));
  }

  private void runDue() throws IOException {
    List<Row<Timetable>> page = List.of();
    do {
      Key after = page.isEmpty() ? null : page.get(page.size() - 1).key();
      page =
          namespaces.read(
              Caller.SYSTEM, tree -> tree.live().scan(SnapshotCatalog.SCHEDULES, 0, after, PAGE));
      for (Row<Timetable> row : page) {
        long now = calendar.millis();
        if (isDue(row.value(), now) || isFromTheFuture(row.value(), now)) {
          takeTurn(row.key().columns().nextLong());
        }
      }
    } while (page.size() == PAGE);
  }

  private void takeTurn(long root) throws IOException {
    try {
      boolean more =
          captures.run(
              capture ->
                  capture.write(
                      ChangeOrigin.INTERNAL,
                      asLeader(
                          root,
                          (namespace, node, timetable) ->
                              capture.take(
                                  namespace, node, () -> takeIfDue(namespace, node, timetable)))));
      while (more) {
        more = namespaces.write(ChangeOrigin.INTERNAL, asLeader(root, this::deleteSurplus));
      }
    } catch (FrozenException e) {
      LOG.debug("The schedule of inode {} waits for job {}", root, e.job());
    } catch (ConflictException | RetriableException | SnapshotException | FileNotFoundException e) {
      LOG.warn("The schedule of inode {} could not have its turn, and will try again", root, e);
    }
  }

  private Namespaces.Writing<Boolean> asLeader(long id, Duty duty) {
    return namespace -> {
      membership.fence(namespace.tx());
      Node root = namespace.lock().inode(id, LockMode.EXCLUSIVE);
      Timetable timetable = of(namespace.tree(), id);
      return root != null
          && root.isInTree()
          && timetable != null
          && duty.run(namespace, root, timetable);
    };
  }

  private boolean takeIfDue(Namespace namespace, Node root, Timetable timetable)
      throws IOException {
    if (isFromTheFuture(timetable, namespace.now())) {
      // Only correct the time of the last run: a snapshot now would push out an old one too early.
      save(namespace, root, timetable.toBuilder().setLastTurn(namespace.now()));
    } else if (isDue(timetable, namespace.now())) {
      save(namespace, root, timetable.toBuilder().setLastTurn(namespace.now()));
      try {
        Snapshot taken =
            snapshots.take(namespace, root, Snapshots.freshName(namespace, root, "scheduled-"));
        Snapshots.update(namespace.tx(), root.id(), taken.getId(), row -> row.setScheduled(true));
      } catch (SnapshotException e) {
        LOG.warn("The schedule of {} skips a period: {}", root.path(), e.getMessage());
      }
    }
    return true;
  }

  /**
   * Deletes scheduled snapshots beyond the number to keep, except those that are held or being
   * cloned. Returns whether more may be left.
   */
  private boolean deleteSurplus(Namespace namespace, Node root, Timetable timetable)
      throws IOException {
    List<Snapshot> surplus = new ArrayList<>();
    int own = 0;
    List<Snapshot> page = List.of();
    do {
      long below = page.isEmpty() ? Long.MAX_VALUE : page.get(page.size() - 1).getId();
      page = namespace.tree().catalog().before(root.id(), below, PAGE);
      for (Snapshot snapshot : page) {
        own += snapshot.getScheduled() ? 1 : 0;
        boolean isFree = snapshot.getHoldsCount() == 0 && snapshot.getJobsCount() == 0;
        if (snapshot.getScheduled() && own > timetable.getKeep() && isFree) {
          surplus.add(snapshot);
        }
      }
    } while (page.size() == PAGE && surplus.size() < PAGE);
    snapshots.delete(namespace, root, surplus);
    return page.size() == PAGE && !surplus.isEmpty();
  }

  private static boolean isDue(Timetable timetable, long now) {
    long period = timetable.getPeriodMillis();
    return timetable.getLastTurn() == 0 || now / period > timetable.getLastTurn() / period;
  }

  /**
   * Whether the date has been set back to more than a period before the last run, so that waiting
   * for the next run would miss a period.
   */
  private static boolean isFromTheFuture(Timetable timetable, long now) {
    return timetable.getLastTurn() - now > timetable.getPeriodMillis();
  }

  private static void save(Namespace namespace, Node root, Timetable.Builder timetable)
      throws StoreException {
    namespace
        .tx()
        .put(
            SnapshotCatalog.SCHEDULES,
            SnapshotCatalog.snapshottableKey(root.id()),
            timetable.build());
  }
}
