package dev.varve.namenode.files;

import com.google.common.collect.Comparators;
import com.google.common.collect.Lists;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalLong;
import java.util.function.BinaryOperator;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Runs on the leader, and recovers the leases whose hard limit has expired. */
public final class LeaseMonitor {
  private static final Logger LOG = LoggerFactory.getLogger(LeaseMonitor.class);
  private static final int PAGE_SIZE = 200;

  /**
   * What the last pass over the open files found, if it found no expired lease.
   *
   * @param activity the {@link Membership#namespaceActivity} before the pass
   * @param oldestWriters for each client, the writer whose lease would expire first
   */
  private record Pass(long activity, List<FileUnderConstruction> oldestWriters) {}

  private final NamespaceRunner namespaceRunner;
  private final LeaseManager leases;
  private final Clock clock;
  private final Duration hardLimit;
  private final Duration recheckInterval;
  private volatile @Nullable Pass lastPass;

  LeaseMonitor(
      Configuration conf, NamespaceRunner namespaceRunner, LeaseManager leases, Clock clock) {
    this.namespaceRunner = namespaceRunner;
    this.leases = leases;
    this.clock = clock;
    this.hardLimit =
        Duration.ofSeconds(
            conf.getLong(
                DFSConfigKeys.DFS_LEASE_HARDLIMIT_KEY, DFSConfigKeys.DFS_LEASE_HARDLIMIT_DEFAULT));
    this.recheckInterval =
        Duration.ofMillis(
            conf.getLong(
                DFSConfigKeys.DFS_NAMENODE_LEASE_RECHECK_INTERVAL_MS_KEY,
                DFSConfigKeys.DFS_NAMENODE_LEASE_RECHECK_INTERVAL_MS_DEFAULT));
  }

  public void schedule(PeriodicTasks tasks, SafeMode safeMode, Membership membership) {
    tasks.scheduleOnLeader(
        Comparators.max(recheckInterval, hardLimit.dividedBy(20)),
        "expire leases",
        () -> {
          if (!safeMode.isOn()) {
            recoverExpired(membership.namespaceActivity());
            deleteExpiredRenewals();
          }
        });
  }

  /** Reads the open files only if the namespace has changed or one of their writers has expired. */
  private void recoverExpired(OptionalLong activity) throws IOException {
    Pass last = lastPass;
    if (last != null
        && activity.equals(OptionalLong.of(last.activity()))
        && !anyExpired(last.oldestWriters())) {
      return;
    }
    lastPass = null;
    Map<String, FileUnderConstruction> oldest = new HashMap<>();
    boolean foundExpired = false;
    List<Long> page = List.of();
    do {
      long after = page.isEmpty() ? 0 : page.get(page.size() - 1);
      page = namespaceRunner.runner().read(tx -> OpenFileManager.idsAfter(tx, after, PAGE_SIZE));
      Map<Long, FileUnderConstruction> writers = readWriters(page);
      for (FileUnderConstruction writer : writers.values()) {
        oldest.merge(
            writer.getHolder(),
            writer,
            BinaryOperator.minBy(Comparator.comparing(FileUnderConstruction::getOpenedAt)));
      }
      if (anyExpired(List.copyOf(writers.values()))) {
        foundExpired = true;
        recoverExpired(writers);
      }
    } while (page.size() == PAGE_SIZE);
    if (activity.isPresent() && !foundExpired) {
      lastPass = new Pass(activity.getAsLong(), List.copyOf(oldest.values()));
    }
  }

  private void recoverExpired(Map<Long, FileUnderConstruction> writers) throws IOException {
    for (var file : writers.entrySet()) {
      if (anyExpired(List.of(file.getValue()))) {
        try {
          leases.recoverIf(
              file.getKey(), (tx, writer) -> leases.isExpired(tx, writer, hardLimit.toMillis()));
        } catch (IOException e) {
          LOG.warn("Could not recover the lease on inode {}", file.getKey(), e);
        }
      }
    }
  }

  /** The writers of those of the files that are still open, by inode id. */
  private Map<Long, FileUnderConstruction> readWriters(List<Long> ids) throws IOException {
    return namespaceRunner.read(
        Caller.SYSTEM,
        reader -> {
          reader.prefetchInodes(ids);
          Map<Long, FileUnderConstruction> writers = new LinkedHashMap<>();
          for (long id : ids) {
            ResolvedInode file = reader.findById(id);
            if (file != null && file.isUnderConstruction()) {
              writers.put(id, file.liveState().getWriter());
            }
          }
          return writers;
        });
  }

  private boolean anyExpired(List<FileUnderConstruction> writers) throws IOException {
    return namespaceRunner
        .runner()
        .read(
            tx -> {
              for (List<FileUnderConstruction> page : Lists.partition(writers, PAGE_SIZE)) {
                tx.prefetch(
                    page.stream()
                        .map(
                            writer ->
                                LeaseManager.RENEWALS.rowId(LeaseManager.key(writer.getHolder())))
                        .distinct()
                        .toList());
                for (FileUnderConstruction writer : page) {
                  if (leases.isExpired(tx, writer, hardLimit.toMillis())) {
                    return true;
                  }
                }
              }
              return false;
            });
  }

  private void deleteExpiredRenewals() throws IOException {
    long oldest =
        clock.millis() - Math.max(hardLimit.toMillis(), HdfsConstants.LEASE_SOFTLIMIT_PERIOD);
    namespaceRunner
        .runner()
        .forEachRow(
            LeaseManager.RENEWALS,
            row -> {
              if (row.value().getValue() < oldest) {
                namespaceRunner
                    .runner()
                    .update(
                        tx ->
                            tx.updateAtCommit(
                                LeaseManager.RENEWALS,
                                row.key(),
                                now -> row.value().equals(now) ? null : now));
              }
              return true;
            });
  }
}
