package dev.varve.client;

import java.time.Instant;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;

/** A snapshot, as a listing shows it. Later releases may add methods: do not implement this. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public interface SnapshotInfo {
  /** The directory or file of which this is a snapshot: absolute, without scheme or authority. */
  Path root();

  /** The name, unique among the snapshots of its root. */
  String name();

  /** A number that no other snapshot has, and that a rename leaves alone. */
  long id();

  /** When the snapshot was taken. */
  Instant creationTime();

  /** The tags of the holds that forbid its deletion. */
  List<String> holds();

  /** The bytes that no live file and no other snapshot keeps, before replication. */
  long exclusiveBytes();

  /** Whether a schedule took the snapshot, and so may delete it. */
  boolean scheduled();

  /** The schedule that its root has now. */
  Optional<Schedule> rootSchedule();

  /** Present if the snapshot may lack bytes that had been flushed to open files. */
  default Optional<UnconfirmedFiles> unconfirmedFiles() {
    return Optional.empty();
  }

  /** Where to read it: {@code ROOT/.snapshot/NAME}. */
  default Path path() {
    return new Path(root(), HdfsConstants.DOT_SNAPSHOT_DIR + Path.SEPARATOR + name());
  }
}
