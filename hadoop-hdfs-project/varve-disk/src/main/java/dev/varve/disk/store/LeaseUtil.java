package dev.varve.disk.store;

import com.google.common.base.Stopwatch;
import com.google.common.collect.ImmutableSet;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.LeaseRecoverable;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.ipc.RemoteException;

/** Acquires, tests and recovers HDFS leases. */
final class LeaseUtil {
  private static final ImmutableSet<String> LEASE_HELD_EXCEPTIONS =
      ImmutableSet.of("AlreadyBeingCreatedException", "RecoveryInProgressException");
  private static final Duration RECOVERY_TIMEOUT = Duration.ofMinutes(3);

  /** Calling recoverLease again restarts the recovery, so each attempt gets this long to finish. */
  private static final Duration RECOVERY_RETRY = Duration.ofSeconds(10);

  private static final long POLL_MILLIS = 50;

  private LeaseUtil() {}

  static LeaseRecoverable requireLeaseSupport(FileSystem fs) throws IOException {
    if (fs instanceof LeaseRecoverable leases) {
      return leases;
    }
    throw new IOException("Writing a disk takes HDFS leases, which " + fs.getUri() + " lacks");
  }

  /** Takes the lease on an empty file, unless its holder still renews it. */
  static Optional<FSDataOutputStream> tryAcquire(FileSystem fs, Path file) throws IOException {
    try {
      return Optional.of(fs.append(file));
    } catch (IOException e) {
      if (isLeaseHeldError(e)) {
        return Optional.empty();
      }
      throw e;
    }
  }

  /**
   * Whether an exception means that the lease is held or being recovered. Compares class names,
   * because these exceptions are not part of the FileSystem API.
   */
  static boolean isLeaseHeldError(IOException e) {
    String type =
        e instanceof RemoteException remote ? remote.getClassName() : e.getClass().getName();
    return LEASE_HELD_EXCEPTIONS.stream().anyMatch(type::endsWith);
  }

  static boolean isHeld(FileSystem fs, Path file) throws IOException {
    try {
      Optional<FSDataOutputStream> taken = tryAcquire(fs, file);
      if (taken.isPresent()) {
        taken.get().close();
      }
      return taken.isEmpty();
    } catch (FileNotFoundException e) {
      return false;
    }
  }

  /** Ends all writing to a file, and waits until its length is final. */
  static void recoverLease(FileSystem fs, Path file) throws IOException {
    LeaseRecoverable leases = requireLeaseSupport(fs);
    Stopwatch total = Stopwatch.createStarted();
    while (!leases.recoverLease(file)) {
      Stopwatch attempt = Stopwatch.createStarted();
      while (attempt.elapsed().compareTo(RECOVERY_RETRY) < 0) {
        FileOps.sleep(POLL_MILLIS);
        if (leases.isFileClosed(file)) {
          return;
        }
      }
      if (total.elapsed().compareTo(RECOVERY_TIMEOUT) > 0) {
        throw new IOException("HDFS did not recover the lease on " + file + " in " + total);
      }
    }
  }
}
