package dev.varve.namenode.files;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.common.primitives.Longs;
import com.google.protobuf.ByteString;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.apache.hadoop.hdfs.protocol.AlreadyBeingCreatedException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.RecoveryInProgressException;
import org.apache.hadoop.hdfs.server.namenode.LeaseExpiredException;
import org.jspecify.annotations.Nullable;

/**
 * Checks, renews and recovers writers' leases on files. {@link LeaseMonitor} finds the expired
 * ones.
 */
public final class LeaseManager {
  /** When each client last renewed, keyed by its name. */
  public static final Table<Int64Value> RENEWALS =
      Table.declare(610, "leases", Int64Value.parser());

  private static final int MAX_POSTPONED = 10_000;

  private final NamespaceRunner namespaceRunner;
  private final BlockManager blockManager;
  private final OpenFileManager openFileManager;
  private final Clock clock;

  /**
   * Every lease counts as renewed when this NameNode started, because before that the writer may
   * have had no NameNode to call.
   */
  private final long startedAt;

  /**
   * Frozen files whose lease recovery continues once they are thawed. If the set is full, the check
   * for expired leases finds the others.
   */
  private final Set<Long> postponed = ConcurrentHashMap.newKeySet();

  public LeaseManager(
      NamespaceRunner namespaceRunner,
      BlockManager blockManager,
      OpenFileManager openFileManager,
      Clock clock) {
    this.namespaceRunner = namespaceRunner;
    this.blockManager = blockManager;
    this.openFileManager = openFileManager;
    this.clock = clock;
    this.startedAt = clock.millis();
  }

  public void schedule(PeriodicTasks tasks, SafeMode safeMode) {
    blockManager.setRecoveryListener(this::continueRecovery);
    tasks.schedule(
        Duration.ofSeconds(1),
        "close recovered files",
        () -> {
          for (long file : safeMode.isOn() ? List.<Long>of() : List.copyOf(postponed)) {
            postponed.remove(file);
            continueRecovery(file);
          }
        });
  }

  public void renew(String holder) throws IOException {
    namespaceRunner
        .runner()
        .update(tx -> tx.put(RENEWALS, key(holder), Int64Value.of(clock.millis())));
  }

  /** Checks that the client is the file's writer. Null stands for a file that is gone. */
  public static ResolvedInode checkLease(
      Caller caller, @Nullable ResolvedInode file, String src, long id, String holder)
      throws IOException {
    if (file == null) {
      throw new FileNotFoundException("File does not exist: " + describe(src, id, holder));
    }
    if (!file.isFile()) {
      throw new LeaseExpiredException("INode is not a regular file: " + describe(src, id, holder));
    }
    FileUnderConstruction writer = file.liveState().getWriter();
    if (!file.isUnderConstruction() || writer.getRecovering()) {
      throw new LeaseExpiredException("File is not open for writing: " + describe(src, id, holder));
    }
    // Client names are not secret, and anyone accepted as the writer gets tokens to write.
    if (caller.isPermissionChecked() && !caller.user().equals(writer.getUser())) {
      throw new LeaseExpiredException(
          "User %s is not the lease owner: %s".formatted(caller.user(), describe(src, id, holder)));
    }
    if (!writer.getHolder().equals(holder)) {
      throw new LeaseExpiredException(
          "Client (=%s) is not the lease owner (=%s): %s"
              .formatted(holder, writer.getHolder(), describe(src, id, holder)));
    }
    return file;
  }

  /**
   * Refuses an operation on a file that has a writer.
   *
   * @param operation as Apache HDFS names it, such as APPEND_FILE
   * @throws PrerequisiteException to recover the lease first, if its soft limit has expired
   */
  public void requireClosed(
      NamespaceWriter namespace, ResolvedInode file, String operation, String holder)
      throws IOException {
    if (!file.isUnderConstruction()) {
      return;
    }
    FileUnderConstruction writer = file.liveState().getWriter();
    String refusal =
        "Failed to %s %s for %s on %s because "
            .formatted(operation, file.path(), holder, namespace.caller().clientMachine());
    if (writer.getHolder().equals(holder) && !writer.getRecovering()) {
      throw new AlreadyBeingCreatedException(
          refusal + holder + " is already the current lease holder.");
    }
    if (isExpired(namespace.tx(), writer, HdfsConstants.LEASE_SOFTLIMIT_PERIOD)) {
      long id = file.id();
      String message = refusal + "lease recovery is in progress. Try again later.";
      throw new PrerequisiteException(message, () -> recoverAfterSoftLimit(id, message));
    }
    throw new AlreadyBeingCreatedException(
        refusal
            + "this file lease is currently owned by "
            + writer.getHolder()
            + " on "
            + writer.getMachine());
  }

  /** Starts or continues lease recovery of a locked file. Returns whether the file is closed. */
  public boolean recover(NamespaceWriter namespace, ResolvedInode file) throws IOException {
    long block = file.liveState().getWriter().getBlockId();
    if (block != 0) {
      OptionalLong length = blockManager.recoverBlock(namespace.tx(), file.id(), block);
      if (length.isEmpty()) {
        OpenFileManager.updateWriter(namespace, file, writer -> writer.setRecovering(true));
        return false;
      }
      OpenFileManager.recordBlockLength(namespace, file, length.getAsLong());
    }
    if (file.isUnderConstruction()) {
      openFileManager.close(namespace, file);
    }
    return true;
  }

  /** Recovers a lease whose soft limit has expired. Throws unless that is done at once. */
  private void recoverAfterSoftLimit(long file, String refusal) throws IOException {
    if (!recoverIf(
        file, (tx, writer) -> isExpired(tx, writer, HdfsConstants.LEASE_SOFTLIMIT_PERIOD))) {
      throw new RecoveryInProgressException(refusal);
    }
  }

  /** Closes a file under lease recovery, if the recovery of its last block has finished. */
  public void continueRecovery(long file) throws IOException {
    recoverIf(file, (tx, writer) -> writer.getRecovering());
  }

  interface Condition {
    boolean holds(Transaction tx, FileUnderConstruction writer) throws StoreException;
  }

  boolean recoverIf(long id, Condition condition) throws IOException {
    try {
      return namespaceRunner.write(
          ChangeOrigin.INTERNAL,
          namespace -> {
            ResolvedInode file = namespace.lock().inode(id, LockMode.EXCLUSIVE);
            return file == null
                || !file.isUnderConstruction()
                || !condition.holds(namespace.tx(), file.liveState().getWriter())
                || recover(namespace, file);
          });
    } catch (FrozenException e) {
      if (postponed.size() < MAX_POSTPONED) {
        postponed.add(id);
      }
      return false;
    }
  }

  boolean isExpired(Transaction tx, FileUnderConstruction writer, long limitMillis)
      throws StoreException {
    if (writer.getRecovering()) {
      return true;
    }
    Int64Value renewal = tx.read(RENEWALS, key(writer.getHolder()));
    long lastRenewed =
        Longs.max(startedAt, writer.getOpenedAt(), renewal == null ? 0 : renewal.getValue());
    long oldest = clock.millis() - limitMillis;
    return lastRenewed < oldest && ClusterTime.of(clock).runningSince(tx) < oldest;
  }

  static Key key(String holder) {
    HashCode name = Hashing.sha256().hashString(holder, UTF_8);
    return Key.of(name.asLong()).add(ByteString.copyFrom(name.asBytes()));
  }

  private static String describe(String src, long id, String holder) {
    return "%s (inode %d), for client %s".formatted(src, id, holder);
  }
}
