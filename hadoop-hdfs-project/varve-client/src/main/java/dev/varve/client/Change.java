package dev.varve.client;

import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;

/** One line of a diff. Later releases may add methods: do not implement this. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public interface Change {
  /** Whether the file or directory was created, deleted, modified or renamed. */
  DiffType type();

  /** Its path relative to the snapshot root, before any rename; empty for the root itself. */
  String source();

  /** For a rename, the new path relative to the snapshot root. */
  Optional<String> target();
}
