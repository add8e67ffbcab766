package dev.varve.namenode.rpc;

import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.FS_TRASH_INTERVAL_DEFAULT;
import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.FS_TRASH_INTERVAL_KEY;
import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.IO_FILE_BUFFER_SIZE_DEFAULT;
import static org.apache.hadoop.fs.CommonConfigurationKeysPublic.IO_FILE_BUFFER_SIZE_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_BLOCK_SIZE_DEFAULT;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_BLOCK_SIZE_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_BYTES_PER_CHECKSUM_DEFAULT;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_BYTES_PER_CHECKSUM_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_CHECKSUM_TYPE_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_CLIENT_WRITE_PACKET_SIZE_DEFAULT;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_CLIENT_WRITE_PACKET_SIZE_KEY;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_REPLICATION_DEFAULT;
import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_REPLICATION_KEY;

import dev.varve.namenode.cluster.SuperuserChecker;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FsServerDefaults;
import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.RollingUpgradeAction;
import org.apache.hadoop.hdfs.protocol.RollingUpgradeInfo;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockStoragePolicySuite;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.apache.hadoop.util.DataChecksum;
import org.jspecify.annotations.Nullable;

/** The calls of {@link ClientProtocol} that ask about the server itself. */
@SuppressWarnings("DoNotCallSuggester") // The callers are remote.
final class ServerCalls {
  private static final String SNAPSHOT_TRASH_KEY = "dfs.namenode.snapshot.trashroot.enabled";
  private static final String NO_IMAGE =
      "Varve keeps its metadata in a database, not in an fsimage and an edit log";
  private static final String HOW_TO_UPGRADE =
      "restart the NameNodes one by one; a snapshot of / is the way back";

  private final FsServerDefaults defaults;
  private final SuperuserChecker superuserChecker;
  private final ClientProtocol clientProtocol;

  ServerCalls(
      Configuration conf, SuperuserChecker superuserChecker, ClientProtocol clientProtocol) {
    this.clientProtocol = clientProtocol;
    this.superuserChecker = superuserChecker;
    this.defaults =
        new FsServerDefaults(
            conf.getLongBytes(DFS_BLOCK_SIZE_KEY, DFS_BLOCK_SIZE_DEFAULT),
            conf.getInt(DFS_BYTES_PER_CHECKSUM_KEY, DFS_BYTES_PER_CHECKSUM_DEFAULT),
            conf.getInt(DFS_CLIENT_WRITE_PACKET_SIZE_KEY, DFS_CLIENT_WRITE_PACKET_SIZE_DEFAULT),
            (short) conf.getInt(DFS_REPLICATION_KEY, DFS_REPLICATION_DEFAULT),
            conf.getInt(IO_FILE_BUFFER_SIZE_KEY, IO_FILE_BUFFER_SIZE_DEFAULT),
            conf.getBoolean(
                DFSConfigKeys.DFS_ENCRYPT_DATA_TRANSFER_KEY,
                DFSConfigKeys.DFS_ENCRYPT_DATA_TRANSFER_DEFAULT),
            conf.getLong(FS_TRASH_INTERVAL_KEY, FS_TRASH_INTERVAL_DEFAULT),
            conf.getEnum(DFS_CHECKSUM_TYPE_KEY, DataChecksum.Type.CRC32C),
            "",
            BlockStoragePolicySuite.createDefaultSuite(conf).getDefaultPolicy().getId(),
            conf.getBoolean(SNAPSHOT_TRASH_KEY, false));
  }

  public FsServerDefaults getServerDefaults() {
    return defaults;
  }

  public HAServiceState getHAServiceState() {
    return HAServiceState.ACTIVE;
  }

  /** Every NameNode reads the store itself, so none is ever behind. */
  public void msync() {}

  public @Nullable RollingUpgradeInfo rollingUpgrade(RollingUpgradeAction action)
      throws IOException {
    superuserChecker.checkSuperuserPrivilege("rollingUpgrade");
    if (action != RollingUpgradeAction.QUERY) {
      throw doesNotApply("rollingUpgrade " + action, HOW_TO_UPGRADE);
    }
    return null;
  }

  /**
   * Does nothing, since the store always holds the whole namespace and there is no edit log to
   * merge. As in Apache HDFS, it fails outside safe mode.
   */
  public boolean saveNamespace(long timeWindow, long txGap) throws IOException {
    superuserChecker.checkSuperuserPrivilege("saveNamespace");
    if (!clientProtocol.setSafeMode(HdfsConstants.SafeModeAction.SAFEMODE_GET, false)) {
      throw new IOException(
          "Safe mode should be turned ON in order to create namespace image.\n"
              + NO_IMAGE
              + ": back the database up instead");
    }
    return true;
  }

  public long rollEdits() throws IOException {
    throw doesNotApply("rollEdits", "there is no log to roll");
  }

  public boolean restoreFailedStorage(String arg) throws IOException {
    throw doesNotApply("restoreFailedStorage", "a NameNode has no storage of its own");
  }

  private static IOException doesNotApply(String call, String advice) {
    return new UnsupportedActionException(call + " does not apply. " + NO_IMAGE + ": " + advice);
  }
}
