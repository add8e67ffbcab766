package dev.varve.client;

import dev.varve.client.protocol.SnapshotPBHelper;
import dev.varve.client.protocol.proto.JobRequest;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.util.function.Consumer;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;
import org.apache.hadoop.ipc.RemoteException;

/**
 * Work that the NameNodes do in the background. It goes on whether or not anybody waits for it, and
 * outlives the NameNode that started it.
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public sealed class Job permits RollbackJob {
  /**
   * The pause between polls. The NameNode normally holds each poll for about a second; the pause
   * protects a NameNode that answers at once.
   */
  private static final long POLL_PAUSE_MILLIS = 50;

  private final Connection connection;
  private final long id;

  Job(Connection connection, long id) {
    this.connection = connection;
    this.id = id;
  }

  /** The number by which {@link SnapshotAdmin#job} finds the job again. */
  public final long id() {
    return id;
  }

  /** How far the job has come. May wait about a second for it to end. */
  public final JobStatus status() throws IOException {
    return SnapshotPBHelper.decodeJob(connection.call(nameNode -> nameNode.job(request())));
  }

  /**
   * Cancels the job, and returns its status at once. The job may go on running to undo or clean up
   * its work, after which {@link #await} throws a {@link JobCancelledException}. Cancelling a job
   * again changes nothing.
   *
   * @throws IOException with the reason, if the job cannot be cancelled or has already ended
   *     without being cancelled
   */
  public final JobStatus cancel() throws IOException {
    return SnapshotPBHelper.decodeJob(connection.call(nameNode -> nameNode.cancel(request())));
  }

  /** Waits as {@link #await(Consumer)} does, without reporting progress. */
  public final JobStatus await() throws IOException {
    return await(status -> {});
  }

  /**
   * Waits until the job has succeeded, also while it is {@linkplain JobStatus#stall stalled}.
   *
   * @param progress told the status about once a second while the job runs, on the calling thread
   * @return the last status
   * @throws InterruptedIOException if the thread is interrupted; the job goes on
   * @throws IOException the exception that ended the job, or a failure to reach a NameNode
   */
  public final JobStatus await(Consumer<? super JobStatus> progress) throws IOException {
    JobStatus status = status();
    while (status.state() == JobStatus.State.RUNNING) {
      progress.accept(status);
      pause();
      status = status();
    }
    if (status.state() == JobStatus.State.FAILED) {
      JobStatus.Failure failure = status.failure().orElseThrow();
      throw Connection.unwrap(new RemoteException(failure.className(), failure.message()));
    }
    return status;
  }

  private JobRequest request() {
    return JobRequest.newBuilder().setId(id).build();
  }

  private void pause() throws InterruptedIOException {
    try {
      Thread.sleep(POLL_PAUSE_MILLIS);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new InterruptedIOException(
          "Interrupted while waiting for job " + id + ", which goes on");
    }
  }
}
