package dev.varve.client.protocol;

import dev.varve.client.UnconfirmedFiles;
import java.util.List;
import org.apache.hadoop.classification.InterfaceAudience;

/** The implementation of {@link UnconfirmedFiles}. */
@InterfaceAudience.Private
public record UnconfirmedFilesRecord(int count, List<String> paths) implements UnconfirmedFiles {
  public UnconfirmedFilesRecord {
    paths = List.copyOf(paths);
  }
}
