package dev.varve.client.protocol;

import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.Verification;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenSelector;
import org.apache.hadoop.io.retry.AtMostOnce;
import org.apache.hadoop.io.retry.Idempotent;
import org.apache.hadoop.security.KerberosInfo;
import org.apache.hadoop.security.token.TokenInfo;
import org.jspecify.annotations.Nullable;

/**
 * What a Varve NameNode offers beyond Apache's ClientProtocol.
 *
 * <p>Paths are absolute, without scheme or authority, and name a snapshot root: a directory, a file
 * or {@code /}. The server checks every argument. After a failover a call may arrive again, at
 * another NameNode, with the same client id and call id; an {@link AtMostOnce} call must then get
 * its first answer. {@link Page} explains cursors.
 */
@InterfaceAudience.Private
@KerberosInfo(serverPrincipal = HdfsClientConfigKeys.DFS_NAMENODE_KERBEROS_PRINCIPAL_KEY)
@TokenInfo(DelegationTokenSelector.class)
public interface SnapshotProtocol {
  /**
   * Allows snapshots of a path and takes one.
   *
   * @param name null to have one made from the time
   * @return the snapshot's path
   */
  @AtMostOnce
  String create(String path, @Nullable String name) throws IOException;

  /** Lists the snapshots of a path or, for null, all that the caller may see. */
  @Idempotent
  Page<SnapshotInfo> list(@Nullable String path, byte[] cursor) throws IOException;

  /**
   * The open files of which a snapshot may lack flushed bytes. Unlike a list, it measures no space.
   */
  @Idempotent
  Optional<UnconfirmedFiles> unconfirmedFiles(String path, String name) throws IOException;

  /** Renames a snapshot. */
  @AtMostOnce
  void rename(String path, String oldName, String newName) throws IOException;

  /** Deletes all the named snapshots, or none. */
  @AtMostOnce
  void delete(String path, List<String> names) throws IOException;

  /** The bytes, before replication, that deleting all the named snapshots would free. */
  @Idempotent
  long reclaimable(String path, List<String> names) throws IOException;

  /** Lists the changes from one snapshot to another. An empty name or "." is the present. */
  @Idempotent
  Page<Change> diff(String path, String from, String to, byte[] cursor) throws IOException;

  /** Lists the changes that a rollback would make, or refuses as the rollback would. */
  @Idempotent
  Page<Change> previewRollback(String path, String name, boolean force, byte[] cursor)
      throws IOException;

  /**
   * Starts a job that returns a path to a snapshot's state.
   *
   * @param backup whether to take a snapshot of the present state first
   * @param force whether directories with snapshots of their own may be removed
   */
  @AtMostOnce
  StartedRollback startRollback(String path, String name, boolean backup, boolean force)
      throws IOException;

  /** Starts a job that makes a writable copy of a snapshot, and returns the job's id. */
  @AtMostOnce
  long startClone(String path, String name, String destination) throws IOException;

  /** Forbids the deletion of a snapshot until the tag is released. */
  @AtMostOnce
  void hold(String path, String name, String tag) throws IOException;

  /** Removes a hold. */
  @AtMostOnce
  void release(String path, String name, String tag) throws IOException;

  /** Has a snapshot taken once per period and the newest kept; replaces any earlier schedule. */
  @Idempotent
  void setSchedule(String path, Duration period, int keep) throws IOException;

  /** Ends a path's schedule, if it has one. The snapshots that it took stay. */
  @Idempotent
  void clearSchedule(String path) throws IOException;

  /** A job's status, after waiting up to about a second for the job to end. */
  @Idempotent
  JobStatus job(long id) throws IOException;

  /** Lists the jobs that the caller may see. */
  @Idempotent
  Page<JobStatus> jobs(byte[] cursor) throws IOException;

  /**
   * Cancels a job, and returns its status, in which it may still be winding up. A job that has been
   * cancelled before is left as it is; one that has ended otherwise is refused.
   */
  @Idempotent
  JobStatus cancel(long job) throws IOException;

  /**
   * Starts a job that checks the store's invariants, and returns the job's id. Finding problems is
   * not a failure: the job succeeds, and its status carries a {@link Verification}.
   */
  @AtMostOnce
  long startVerify() throws IOException;
}
