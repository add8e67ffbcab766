package dev.varve.namenode.settings;

import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_NAMENODE_SUPPORT_ALLOW_FORMAT_KEY;
import static org.apache.hadoop.hdfs.DFSConfigKeys.DFS_REFORMAT_DISABLED;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.FileSystemIdentity;
import java.io.IOException;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.hdfs.server.namenode.NameNodeFormatException;

/** Apache's two settings that protect a file system from being formatted. */
@InterfaceAudience.Private
public record FormatGuards(boolean formatAllowed, boolean reformatDisabled) {
  /** Fails on a malformed value, since whoever wrote it may have meant to forbid formatting. */
  public static FormatGuards read(StrictConfiguration conf) {
    return new FormatGuards(
        conf.getBoolean(DFS_NAMENODE_SUPPORT_ALLOW_FORMAT_KEY, true),
        conf.getBoolean(DFS_REFORMAT_DISABLED, false));
  }

  public void checkFormatAllowed() throws IOException {
    if (!formatAllowed) {
      throw new IOException(
          "Nothing may be formatted or erased while %s is false"
              .formatted(DFS_NAMENODE_SUPPORT_ALLOW_FORMAT_KEY));
    }
  }

  public boolean allowsErasing() {
    return formatAllowed && !reformatDisabled;
  }

  /** Fails if the store holds a file system that may not be replaced. */
  public void checkReformatAllowed(TransactionRunner runner, String store) throws IOException {
    if (!allowsErasing() && runner.read(FileSystemIdentity::exists)) {
      checkFormatAllowed();
      throw new NameNodeFormatException(
          "The store %s holds a file system, and reformat is disabled: %s is true"
              .formatted(store, DFS_REFORMAT_DISABLED));
    }
  }
}
