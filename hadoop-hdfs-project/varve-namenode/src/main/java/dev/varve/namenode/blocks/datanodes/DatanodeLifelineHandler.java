package dev.varve.namenode.blocks.datanodes;

import java.io.IOException;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.hdfs.server.protocol.DatanodeLifelineProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.hdfs.server.protocol.VolumeFailureSummary;
import org.jspecify.annotations.Nullable;

/** Serves the lifelines that a DataNode sends while its heartbeats are held up. */
public final class DatanodeLifelineHandler implements DatanodeLifelineProtocol {
  private final DatanodeManager datanodeManager;

  public DatanodeLifelineHandler(DatanodeManager datanodeManager) {
    this.datanodeManager = datanodeManager;
  }

  @Override
  public void sendLifeline(
      DatanodeRegistration registration,
      StorageReport[] storages,
      long cacheCapacity,
      long cacheUsed,
      int xmitsInProgress,
      int xceiverCount,
      int failedVolumes,
      @Nullable VolumeFailureSummary failures)
      throws IOException {
    datanodeManager.handleLifeline(
        registration,
        new DatanodeManager.HeartbeatStats(
            List.of(storages), xceiverCount, failedVolumes, Set.of(), 0));
  }
}
