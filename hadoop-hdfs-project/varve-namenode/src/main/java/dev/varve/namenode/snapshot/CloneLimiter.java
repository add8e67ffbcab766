package dev.varve.namenode.snapshot;

import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.snapshot.rows.UserClones;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.SnapshotException;

/** Limits how many clone jobs an ordinary user has running, across all NameNodes. */
public final class CloneLimiter {
  /** Keyed by a hash of the user's name, which may be too long for a key. */
  public static final Table<UserClones> TABLE =
      Table.declare(710, "user_clones", UserClones.parser());

  static final int MAX_CLONES_PER_USER = 32;

  private CloneLimiter() {}

  /** Adds a job to its user's clones. The commit fails if the user is at the limit. */
  static void acquire(Transaction tx, String user, long job) {
    tx.updateAtCommit(
        TABLE,
        key(user),
        row -> {
          List<Long> jobs = row == null ? List.of() : running(tx, row.getJobsList());
          if (jobs.size() >= MAX_CLONES_PER_USER) {
            throw new SnapshotException(
                "Cannot start another clone: %s has %d under way, the most for one user"
                    .formatted(user, MAX_CLONES_PER_USER));
          }
          return UserClones.newBuilder().addAllJobs(jobs).addJobs(job).build();
        });
  }

  static void release(Transaction tx, String user, long job) {
    tx.updateAtCommit(
        TABLE,
        key(user),
        row -> {
          List<Long> others =
              row == null
                  ? List.of()
                  : row.getJobsList().stream().filter(other -> other != job).toList();
          return others.isEmpty() ? null : UserClones.newBuilder().addAllJobs(others).build();
        });
  }

  /**
   * The jobs that are still running. A NameNode of the first release ends a clone without removing
   * it from the user's row.
   */
  private static List<Long> running(Transaction tx, List<Long> jobs) throws StoreException {
    List<Long> running = new ArrayList<>();
    for (long job : jobs) {
      if (JobTables.isRunning(tx, job)) {
        running.add(job);
      }
    }
    return running;
  }

  private static Key key(String user) {
    HashCode hash = Hashing.sha256().hashUnencodedChars(user);
    return Key.of(hash.asLong()).add(ByteString.copyFrom(hash.asBytes()));
  }
}
