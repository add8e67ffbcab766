package dev.varve.client.protocol;

import dev.varve.client.Change;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;

/** The implementation of {@link Change}. */
@InterfaceAudience.Private
public record ChangeRecord(DiffType type, String source, Optional<String> target)
    implements Change {
  public ChangeRecord {
    if (target.isPresent() != (type == DiffType.RENAME)) {
      throw new IllegalArgumentException("A rename, and only a rename, has a target: " + source);
    }
  }

  /** A creation, deletion or modification. */
  public static Change of(DiffType type, String path) {
    return new ChangeRecord(type, path, Optional.empty());
  }

  /** A rename. */
  public static Change rename(String source, String target) {
    return new ChangeRecord(DiffType.RENAME, source, Optional.of(target));
  }
}
