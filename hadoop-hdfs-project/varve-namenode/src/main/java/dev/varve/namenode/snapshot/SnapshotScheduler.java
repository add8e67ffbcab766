package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNullElse;

import dev.varve.dal.ConflictException;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Row;
import dev.varve.dal.StoreException;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.inode.rows.SnapshotSchedule;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.undolog.SnapshotCatalog;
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
public final class SnapshotScheduler {
  private static final Logger LOG = LoggerFactory.getLogger(SnapshotScheduler.class);
  private static final Duration MIN_PERIOD = Duration.ofSeconds(1);
  private static final Duration MAX_PERIOD = Duration.ofDays(3_650);
  private static final int PAGE_SIZE = 500;

  private final NamespaceRunner namespaceRunner;
  private final SnapshotManager snapshotManager;
  private final OpenFileCaptureManager captureManager;
  private final Membership membership;
  private final Clock calendar;

  /** Work on a locked snapshot root that has a schedule. */
  private interface ScheduleAction {
    /** Returns whether there is more to do. */
    boolean run(NamespaceWriter namespace, ResolvedInode root, SnapshotSchedule schedule)
        throws IOException;
  }

  public SnapshotScheduler(
      NamespaceRunner namespaceRunner,
      SnapshotManager snapshotManager,
      OpenFileCaptureManager captureManager,
      Membership membership,
      Clock clock) {
    this.namespaceRunner = namespaceRunner;
    this.snapshotManager = snapshotManager;
    this.captureManager = captureManager;
    this.membership = membership;
    this.calendar = ClusterTime.of(clock).calendar();
  }

  public void schedule(PeriodicTasks tasks, SafeMode safeMode) {
    tasks.scheduleOnLeader(
        MIN_PERIOD.dividedBy(2),
        "snapshot schedules",
        () -> {
          if (!safeMode.isOn()) {
            runDue();
          }
        });
  }

  public static @Nullable SnapshotSchedule scheduleOf(NamespaceReader reader, long root)
      throws StoreException {
    return reader.live().read(SnapshotCatalog.SCHEDULES, SnapshotCatalog.snapshottableKey(root));
  }

  /** Sets or replaces the schedule of a locked inode that allows snapshots. */
  public void set(NamespaceWriter namespace, ResolvedInode root, Duration period, int keep)
      throws IOException {
    if (period.compareTo(MIN_PERIOD) < 0 || period.compareTo(MAX_PERIOD) > 0) {
      throw new HadoopIllegalArgumentException(
          "The period of a schedule must be from 1s to " + MAX_PERIOD.toDays() + "d");
    }
    // The next snapshot is taken before the oldest is deleted, so there must be room for one more.
    if (keep < 1 || keep >= snapshotManager.maxPerRoot()) {
      throw new HadoopIllegalArgumentException(
          "A schedule keeps from 1 to %d snapshots, one less than %s, and not %d"
              .formatted(
                  snapshotManager.maxPerRoot() - 1,
                  DFSConfigKeys.DFS_NAMENODE_SNAPSHOT_MAX_LIMIT,
                  keep));
    }
    SnapshotSchedule old =
        requireNonNullElse(
            scheduleOf(namespace.reader(), root.id()), SnapshotSchedule.getDefaultInstance());
    save(namespace, root, old.toBuilder().setPeriodMillis(period.toMillis()).setKeep(keep));
  }

  public static void clear(NamespaceWriter namespace, ResolvedInode root) throws StoreException {
    namespace.tx().delete(SnapshotCatalog.SCHEDULES, SnapshotCatalog.snapshottableKey(root.id()));
  }

  private void runDue() throws IOException {
    List<Row<SnapshotSchedule>> page = List.of();
    do {
      Key after = page.isEmpty() ? null : page.get(page.size() - 1).key();
      page =
          namespaceRunner.read(
              Caller.SYSTEM,
              reader -> reader.live().scan(SnapshotCatalog.SCHEDULES, 0, after, PAGE_SIZE));
      for (Row<SnapshotSchedule> row : page) {
        long now = calendar.millis();
        if (isDue(row.value(), now) || isLastRunInFuture(row.value(), now)) {
          runSchedule(row.key().columns().nextLong());
        }
      }
    } while (page.size() == PAGE_SIZE);
  }

  private void runSchedule(long root) throws IOException {
    try {
      boolean more =
          captureManager.run(
              capture ->
                  capture.write(
                      ChangeOrigin.INTERNAL,
                      asLeader(
                          root,
                          (namespace, node, schedule) ->
                              capture.takeSnapshot(
                                  namespace, node, () -> takeIfDue(namespace, node, schedule)))));
      while (more) {
        more = namespaceRunner.write(ChangeOrigin.INTERNAL, asLeader(root, this::deleteExpired));
      }
    } catch (FrozenException e) {
      LOG.debug("The schedule of inode {} waits for job {}", root, e.job());
    } catch (ConflictException | RetriableException | SnapshotException | FileNotFoundException e) {
      LOG.warn("The schedule of inode {} could not have its turn, and will try again", root, e);
    }
  }

  private NamespaceRunner.WriteBody<Boolean> asLeader(long id, ScheduleAction action) {
    return namespace -> {
      membership.fence(namespace.tx());
      ResolvedInode root = namespace.lock().inode(id, LockMode.EXCLUSIVE);
      SnapshotSchedule schedule = scheduleOf(namespace.reader(), id);
      return root != null
          && root.hasPath()
          && schedule != null
          && action.run(namespace, root, schedule);
    };
  }

  private boolean takeIfDue(
      NamespaceWriter namespace, ResolvedInode root, SnapshotSchedule schedule) throws IOException {
    if (isLastRunInFuture(schedule, namespace.now())) {
      // Only correct the time of the last run: a snapshot now would push out an old one too early.
      save(namespace, root, schedule.toBuilder().setLastTurn(namespace.now()));
    } else if (isDue(schedule, namespace.now())) {
      save(namespace, root, schedule.toBuilder().setLastTurn(namespace.now()));
      try {
        Snapshot taken =
            snapshotManager.take(
                namespace, root, SnapshotManager.generateName(namespace, root, "scheduled-"));
        SnapshotManager.update(
            namespace.tx(), root.id(), taken.getId(), row -> row.setScheduled(true));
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
  private boolean deleteExpired(
      NamespaceWriter namespace, ResolvedInode root, SnapshotSchedule schedule) throws IOException {
    List<Snapshot> expired = new ArrayList<>();
    int scheduledSeen = 0;
    List<Snapshot> page = List.of();
    do {
      long below = page.isEmpty() ? Long.MAX_VALUE : page.get(page.size() - 1).getId();
      page = namespace.reader().catalog().listBefore(root.id(), below, PAGE_SIZE);
      for (Snapshot snapshot : page) {
        scheduledSeen += snapshot.getScheduled() ? 1 : 0;
        boolean isDeletable = snapshot.getHoldsCount() == 0 && snapshot.getJobsCount() == 0;
        if (snapshot.getScheduled() && scheduledSeen > schedule.getKeep() && isDeletable) {
          expired.add(snapshot);
        }
      }
    } while (page.size() == PAGE_SIZE && expired.size() < PAGE_SIZE);
    snapshotManager.delete(namespace, root, expired);
    return page.size() == PAGE_SIZE && !expired.isEmpty();
  }

  private static boolean isDue(SnapshotSchedule schedule, long now) {
    long period = schedule.getPeriodMillis();
    return schedule.getLastTurn() == 0 || now / period > schedule.getLastTurn() / period;
  }

  /**
   * Whether the date has been set back to more than a period before the last run, so that waiting
   * for the next run would miss a period.
   */
  private static boolean isLastRunInFuture(SnapshotSchedule schedule, long now) {
    return schedule.getLastTurn() - now > schedule.getPeriodMillis();
  }

  private static void save(
      NamespaceWriter namespace, ResolvedInode root, SnapshotSchedule.Builder schedule)
      throws StoreException {
    namespace
        .tx()
        .put(
            SnapshotCatalog.SCHEDULES,
            SnapshotCatalog.snapshottableKey(root.id()),
            schedule.build());
  }
}
