package dev.varve.client.protocol;

import dev.varve.client.Verification;
import dev.varve.client.protocol.proto.ChangesResponse;
import dev.varve.client.protocol.proto.ClearScheduleRequest;
import dev.varve.client.protocol.proto.CreateRequest;
import dev.varve.client.protocol.proto.CreateResponse;
import dev.varve.client.protocol.proto.DiffRequest;
import dev.varve.client.protocol.proto.EmptyResponse;
import dev.varve.client.protocol.proto.HoldRequest;
import dev.varve.client.protocol.proto.JobRequest;
import dev.varve.client.protocol.proto.JobResponse;
import dev.varve.client.protocol.proto.JobsRequest;
import dev.varve.client.protocol.proto.JobsResponse;
import dev.varve.client.protocol.proto.ListRequest;
import dev.varve.client.protocol.proto.ListResponse;
import dev.varve.client.protocol.proto.PreviewRollbackRequest;
import dev.varve.client.protocol.proto.ReclaimableResponse;
import dev.varve.client.protocol.proto.RenameRequest;
import dev.varve.client.protocol.proto.SetScheduleRequest;
import dev.varve.client.protocol.proto.SnapshotsRequest;
import dev.varve.client.protocol.proto.StartCloneRequest;
import dev.varve.client.protocol.proto.StartResponse;
import dev.varve.client.protocol.proto.StartRollbackRequest;
import dev.varve.client.protocol.proto.StartRollbackResponse;
import dev.varve.client.protocol.proto.StartVerifyRequest;
import dev.varve.client.protocol.proto.UnconfirmedFilesRequest;
import dev.varve.client.protocol.proto.UnconfirmedFilesResponse;
import java.io.IOException;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenSelector;
import org.apache.hadoop.io.retry.AtMostOnce;
import org.apache.hadoop.io.retry.Idempotent;
import org.apache.hadoop.security.KerberosInfo;
import org.apache.hadoop.security.token.TokenInfo;

/**
 * The calls that a Varve NameNode offers beyond Apache's ClientProtocol. Each method has the name
 * and the messages of one {@code rpc} in {@code snapshot_protocol.proto}, and its annotation tells
 * Hadoop's retry proxy that the call may be sent again.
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
  /** Allows snapshots of a path and takes one. Without a name, it is named after the time. */
  @AtMostOnce
  CreateResponse create(CreateRequest request) throws IOException;

  /** Lists the snapshots of a path or, without a path, all that the caller may see. */
  @Idempotent
  ListResponse list(ListRequest request) throws IOException;

  /**
   * Names the open files of which a snapshot may lack flushed bytes. Unlike {@link #list}, this
   * call measures no space.
   */
  @Idempotent
  UnconfirmedFilesResponse unconfirmedFiles(UnconfirmedFilesRequest request) throws IOException;

  /** Renames a snapshot. */
  @AtMostOnce
  EmptyResponse rename(RenameRequest request) throws IOException;

  /** Deletes all the named snapshots, or none. */
  @AtMostOnce
  EmptyResponse delete(SnapshotsRequest request) throws IOException;

  /** The bytes, before replication, that deleting all the named snapshots would free. */
  @Idempotent
  ReclaimableResponse reclaimable(SnapshotsRequest request) throws IOException;

  /** Lists the changes from one snapshot to another. An empty name or "." is the present. */
  @Idempotent
  ChangesResponse diff(DiffRequest request) throws IOException;

  /** Lists the changes that a rollback would make, or refuses as the rollback would. */
  @Idempotent
  ChangesResponse previewRollback(PreviewRollbackRequest request) throws IOException;

  /**
   * Starts a job that returns a path to a snapshot's state. With {@code backup}, a snapshot of the
   * present state is taken first. With {@code force}, directories that have snapshots of their own
   * may be removed.
   */
  @AtMostOnce
  StartRollbackResponse startRollback(StartRollbackRequest request) throws IOException;

  /** Starts a job that makes a writable copy of a snapshot, and returns the job's id. */
  @AtMostOnce
  StartResponse startClone(StartCloneRequest request) throws IOException;

  /** Forbids the deletion of a snapshot until the tag is released. */
  @AtMostOnce
  EmptyResponse hold(HoldRequest request) throws IOException;

  /** Removes a hold. */
  @AtMostOnce
  EmptyResponse release(HoldRequest request) throws IOException;

  /**
   * Schedules one snapshot per period, of which the newest are kept. Replaces any earlier schedule.
   */
  @Idempotent
  EmptyResponse setSchedule(SetScheduleRequest request) throws IOException;

  /** Ends a path's schedule, if it has one. The snapshots that it took stay. */
  @Idempotent
  EmptyResponse clearSchedule(ClearScheduleRequest request) throws IOException;

  /** A job's status, after waiting up to about a second for the job to end. */
  @Idempotent
  JobResponse job(JobRequest request) throws IOException;

  /** Lists the jobs that the caller may see. */
  @Idempotent
  JobsResponse jobs(JobsRequest request) throws IOException;

  /**
   * Cancels a job and returns its status; the job may still be running, to clean up. Cancelling a
   * job again changes nothing. The call fails if the job has ended without being cancelled.
   */
  @Idempotent
  JobResponse cancel(JobRequest request) throws IOException;

  /**
   * Starts a job that checks the store's invariants, and returns the job's id. Finding problems is
   * not a failure: the job succeeds, and its status carries a {@link Verification}.
   */
  @AtMostOnce
  StartResponse startVerify(StartVerifyRequest request) throws IOException;
}
