package dev.varve.namenode.blocks.datanodes;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Strings;
import com.google.common.base.Suppliers;
import com.google.common.collect.Iterables;
import com.google.common.hash.Hashing;
import com.google.common.primitives.Ints;
import dev.varve.namenode.cluster.ClusterTime;
import java.time.Clock;
import java.util.function.Supplier;
import java.util.function.ToLongFunction;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo.AdminStates;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.util.Time;

/** An immutable view of one version of a DataNode's row. */
public final class DatanodeDescriptor {
  private final long id;
  private final DatanodeRow row;
  private final Supplier<DatanodeInfo> info;
  private final boolean hasSentFullReport;

  DatanodeDescriptor(long id, DatanodeRow row, Clock clock) {
    this.id = id;
    this.row = row;
    this.info = Suppliers.memoize(() -> toDatanodeInfo(clock));
    this.hasSentFullReport =
        row.getReportedAt() != 0
            && Iterables.all(row.getVolumesList(), each -> each.getFailed() || each.getReported());
  }

  /** The id by which rows refer to the DataNode: a hash of its uuid that is never 0. */
  public static long idOf(String uuid) {
    return Hashing.farmHashFingerprint64().hashString(uuid, UTF_8).asLong() | 1;
  }

  public static long idOf(DatanodeID node) {
    return idOf(Strings.nullToEmpty(node.getDatanodeUuid()));
  }

  /** The time of the last heartbeat or lifeline. */
  public static long lastContact(DatanodeRowOrBuilder row) {
    return Math.max(row.getHeardAt(), row.getLifelineAt());
  }

  public long id() {
    return id;
  }

  public DatanodeRow row() {
    return row;
  }

  /** The DataNode as clients see it. The object is shared, so do not modify it. */
  public DatanodeInfo info() {
    return info.get();
  }

  public String rack() {
    return row.getRack();
  }

  public boolean isLive() {
    return row.getLiveness() == Liveness.LIVE;
  }

  /**
   * Whether the DataNode is live and in service, so that it takes new replicas and its replicas
   * count as live.
   */
  public boolean isLiveAndInService() {
    return isLive() && row.getDuty() == DatanodeAdminState.IN_SERVICE;
  }

  public boolean isInMaintenance() {
    return row.getDuty() == DatanodeAdminState.ENTERING_MAINTENANCE
        || row.getDuty() == DatanodeAdminState.IN_MAINTENANCE;
  }

  /** Whether the DataNode is decommissioning or entering maintenance. */
  public boolean isLeavingService() {
    return row.getDuty() == DatanodeAdminState.DECOMMISSIONING
        || row.getDuty() == DatanodeAdminState.ENTERING_MAINTENANCE;
  }

  /**
   * Whether the DataNode has sent its current owner a full block report for each working storage.
   * Until then, what the store says about its replicas may be out of date.
   */
  public boolean hasSentFullReport() {
    return hasSentFullReport;
  }

  /** Whether the DataNode runs on the machine with this IP address or host name. */
  public boolean isOnHost(String machine) {
    return row.getIp().equals(machine) || row.getHost().equalsIgnoreCase(machine);
  }

  public boolean hasWorkingStorage(int storageIndex) {
    return storageIndex < row.getVolumesCount() && !row.getVolumes(storageIndex).getFailed();
  }

  /** The index of the storage in the DataNode's row, or -1. */
  public int storageIndexOf(String storageId) {
    return Iterables.indexOf(row.getVolumesList(), each -> each.getId().equals(storageId));
  }

  /** Sums a value over the storages that have not failed. */
  public long sumOverStorages(ToLongFunction<StorageEntry> value) {
    return row.getVolumesList().stream().filter(each -> !each.getFailed()).mapToLong(value).sum();
  }

  public StorageReport[] storageReports() {
    return row.getVolumesList().stream()
        .filter(storageEntry -> !storageEntry.getFailed())
        .map(DatanodeDescriptor::toStorageReport)
        .toArray(StorageReport[]::new);
  }

  @Override
  public String toString() {
    return row.getIp() + ":" + row.getTransferPort();
  }

  private static StorageReport toStorageReport(StorageEntry storageEntry) {
    DatanodeStorage.State state =
        storageEntry.getReadOnly()
            ? DatanodeStorage.State.READ_ONLY_SHARED
            : DatanodeStorage.State.NORMAL;
    return new StorageReport(
        new DatanodeStorage(
            storageEntry.getId(), state, StorageType.valueOf(storageEntry.getType())),
        false,
        storageEntry.getCapacity(),
        storageEntry.getUsed(),
        storageEntry.getRemaining(),
        storageEntry.getPoolUsed(),
        storageEntry.getOtherUsed());
  }

  private DatanodeInfo toDatanodeInfo(Clock clock) {
    long toMonotonic = Time.monotonicNow() - clock.millis();
    long toDate = -ClusterTime.of(clock).offsetMillis();
    DatanodeInfo.DatanodeInfoBuilder described =
        new DatanodeInfo.DatanodeInfoBuilder()
            .setDatanodeUuid(row.getUuid())
            .setIpAddr(row.getIp())
            .setHostName(row.getHost())
            .setXferPort(row.getTransferPort())
            .setInfoPort(row.getInfoPort())
            .setInfoSecurePort(row.getSecureInfoPort())
            .setIpcPort(row.getIpcPort())
            .setSoftwareVersion(row.getSoftware())
            .setNetworkLocation(row.getRack())
            .setUpgradeDomain(Strings.emptyToNull(row.getUpgradeDomain()))
            .setAdminState(adminState())
            .setLastUpdate(lastContact(row) + toDate)
            .setLastUpdateMonotonic(lastContact(row) + toMonotonic)
            .setLastBlockReportTime(row.getReportedAt() == 0 ? 0 : row.getReportedAt() + toDate)
            .setLastBlockReportMonotonic(row.getReportedAt() + toMonotonic);
    if (isLive()) {
      described
          .setCapacity(sumOverStorages(StorageEntry::getCapacity))
          .setDfsUsed(sumOverStorages(StorageEntry::getUsed))
          .setRemaining(sumOverStorages(StorageEntry::getRemaining))
          .setBlockPoolUsed(sumOverStorages(StorageEntry::getPoolUsed))
          .setNonDfsUsed(sumOverStorages(StorageEntry::getOtherUsed))
          .setXceiverCount(row.getTransfers())
          .setNumBlocks(
              Ints.saturatedCast(
                  Math.max(0, sumOverStorages(StorageEntry::getReplicas) + row.getReplicaDrift())));
    }
    return described.build();
  }

  private AdminStates adminState() {
    return switch (row.getDuty()) {
      case IN_SERVICE, UNRECOGNIZED -> AdminStates.NORMAL;
      case DECOMMISSIONING -> AdminStates.DECOMMISSION_INPROGRESS;
      case DECOMMISSIONED -> AdminStates.DECOMMISSIONED;
      case ENTERING_MAINTENANCE -> AdminStates.ENTERING_MAINTENANCE;
      case IN_MAINTENANCE -> AdminStates.IN_MAINTENANCE;
    };
  }
}
