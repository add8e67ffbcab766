package dev.varve.namenode.trash;

import com.google.common.collect.Comparators;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Trash;
import org.apache.hadoop.fs.TrashPolicyDefault;
import org.jspecify.annotations.Nullable;

/**
 * Empties the trash periodically while this NameNode is the leader, through an ordinary HDFS
 * client. If {@code fs.trash.classname} names a custom policy, that policy's own emptier runs.
 */
@InterfaceAudience.Private
public final class TrashEmptier implements Closeable {
  private static final Duration POLL_INTERVAL = Duration.ofSeconds(1);
  private static final Duration MAX_JITTER = Duration.ofSeconds(5);

  private final Configuration conf;
  private final Membership membership;
  private final ClusterClock clock;
  private final Duration deletionInterval;
  private final Duration checkpointInterval;
  private long lastPollMillis;
  private @Nullable Thread customEmptier;

  private TrashEmptier(Configuration conf, Membership membership, ClusterClock clock) {
    this.conf = conf;
    this.membership = membership;
    this.clock = clock;
    deletionInterval = minutes(conf, CommonConfigurationKeysPublic.FS_TRASH_INTERVAL_KEY);
    Duration configured =
        minutes(conf, CommonConfigurationKeysPublic.FS_TRASH_CHECKPOINT_INTERVAL_KEY);
    checkpointInterval =
        configured.toMillis() > 0
            ? Comparators.min(configured, deletionInterval)
            : deletionInterval;
    lastPollMillis = clock.millis();
  }

  public static TrashEmptier schedule(
      Configuration conf, Membership membership, ClusterClock clock, PeriodicTasks tasks) {
    TrashEmptier emptier = new TrashEmptier(conf, membership, clock);
    if (emptier.deletionInterval.toMillis() > 0) {
      String standard = TrashPolicyDefault.class.getName();
      boolean isCustom = !conf.getTrimmed("fs.trash.classname", standard).equals(standard);
      tasks.schedule(
          POLL_INTERVAL, "trash", isCustom ? emptier::runCustomEmptier : emptier::rollIfDue);
    }
    return emptier;
  }

  private void rollIfDue() throws IOException {
    long now = clock.millis();
    if (now / checkpointInterval.toMillis() > lastPollMillis / checkpointInterval.toMillis()
        && membership.isLeader()) {
      // Passes are not evenly spaced. Without this margin, a pass that is slightly early would keep
      // a checkpoint for one more interval.
      Duration age =
          deletionInterval.minus(Comparators.min(MAX_JITTER, checkpointInterval.dividedBy(10)));
      try (FileSystem client = FileSystem.newInstance(conf)) {
        new TrashCheckpoints(client, clock, age).roll();
      }
    }
    lastPollMillis = now;
  }

  private synchronized void runCustomEmptier() throws IOException {
    if (!membership.isLeader()) {
      close();
    } else if (customEmptier == null) {
      // The emptier closes the client when it is interrupted.
      FileSystem client = FileSystem.newInstance(conf);
      customEmptier = new Thread(new Trash(client, conf).getEmptier(), "Trash emptier");
      customEmptier.setDaemon(true);
      customEmptier.start();
    }
  }

  @Override
  public synchronized void close() {
    if (customEmptier != null) {
      customEmptier.interrupt();
      customEmptier = null;
    }
  }

  private static Duration minutes(Configuration conf, String key) {
    return Duration.ofMillis((long) (conf.getFloat(key, 0) * 60_000.0));
  }
}
