package dev.varve.namenode;

import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.Membership;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Trash;
import org.jspecify.annotations.Nullable;

/** Runs Hadoop's own trash emptier, as a client, for as long as this NameNode leads. */
final class TrashEmptier implements Closeable {
  private static final Duration PAUSE = Duration.ofSeconds(1);

  private final Configuration conf;
  private final Membership membership;
  private @Nullable Thread emptier;

  private TrashEmptier(Configuration conf, Membership membership) {
    this.conf = conf;
    this.membership = membership;
  }

  static TrashEmptier schedule(Configuration conf, Membership membership, Chores chores) {
    TrashEmptier trash = new TrashEmptier(conf, membership);
    if (conf.getFloat(CommonConfigurationKeysPublic.FS_TRASH_INTERVAL_KEY, 0) > 0) {
      chores.every(PAUSE, "trash", trash::followTheLead);
    }
    return trash;
  }

  private synchronized void followTheLead() throws IOException {
    if (!membership.isLeader()) {
      close();
    } else if (emptier == null) {
      // The emptier closes the client when it is interrupted.
      FileSystem client = FileSystem.newInstance(conf);
      emptier = new Thread(new Trash(client, conf).getEmptier(), "Trash emptier");
      emptier.setDaemon(true);
      emptier.start();
    }
  }

  @Override
  public synchronized void close() {
    if (emptier != null) {
      emptier.interrupt();
      emptier = null;
    }
  }
}
