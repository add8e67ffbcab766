package dev.varve.namenode;

import com.google.common.collect.Comparators;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.Membership;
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
  private static final Duration PAUSE = Duration.ofSeconds(1);
  private static final Duration MOST_JITTER = Duration.ofSeconds(5);

  private final Configuration conf;
  private final Membership membership;
  private final ClusterClock clock;
  private final Duration lifetime;
  private final Duration interval;
  private long lastRound;
  private @Nullable Thread customEmptier;

  private TrashEmptier(Configuration conf, Membership membership, ClusterClock clock) {
    this.conf = conf;
    this.membership = membership;
    this.clock = clock;
    lifetime = minutes(conf, CommonConfigurationKeysPublic.FS_TRASH_INTERVAL_KEY);
    Duration asked = minutes(conf, CommonConfigurationKeysPublic.FS_TRASH_CHECKPOINT_INTERVAL_KEY);
    interval = asked.toMillis() > 0 ? Comparators.min(asked, lifetime) : lifetime;
    lastRound = clock.millis();
  }

  public static TrashEmptier schedule(
      Configuration conf, Membership membership, ClusterClock clock, Chores chores) {
    TrashEmptier trash = new TrashEmptier(conf, membership, clock);
    if (trash.lifetime.toMillis() > 0) {
      String standard = TrashPolicyDefault.class.getName();
      boolean isCustom = !conf.getTrimmed("fs.trash.classname", standard).equals(standard);
      chores.every(PAUSE, "trash", isCustom ? trash::runCustomEmptier : trash::rollIfDue);
    }
    return trash;
  }

  private void rollIfDue() throws IOException {
    long now = clock.millis();
    if (now / interval.toMillis() > lastRound / interval.toMillis() && membership.isLeader()) {
      // Passes are not evenly spaced. Without this margin, a pass that is slightly early would keep
      // a checkpoint for one more interval.
      Duration age = lifetime.minus(Comparators.min(MOST_JITTER, interval.dividedBy(10)));
      try (FileSystem client = FileSystem.newInstance(conf)) {
        new TrashCheckpoints(client, clock, age).roll();
      }
    }
    lastRound = now;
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
