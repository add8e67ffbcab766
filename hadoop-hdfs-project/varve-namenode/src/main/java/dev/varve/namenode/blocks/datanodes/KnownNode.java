package dev.varve.namenode.blocks.datanodes;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Strings;
import com.google.common.collect.Iterables;
import com.google.common.hash.Hashing;
import com.google.common.primitives.Ints;
import dev.varve.namenode.cluster.ClusterTime;
import java.time.Clock;
import java.util.function.ToLongFunction;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo.AdminStates;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.util.Time;

/** A DataNode as its row had it at one moment. */
public final class KnownNode {
  private final long id;
  private final NodeRow row;
  private final DatanodeInfo info;

  KnownNode(long id, NodeRow row, Clock clock) {
    this.id = id;
    this.row = row;
    this.info = describe(clock);
  }

  /** The id by which rows name the DataNode. Never 0. */
  public static long idOf(String uuid) {
    return Hashing.farmHashFingerprint64().hashString(uuid, UTF_8).asLong() | 1;
  }

  public static long idOf(DatanodeID node) {
    return idOf(Strings.nullToEmpty(node.getDatanodeUuid()));
  }

  public long id() {
    return id;
  }

  public NodeRow row() {
    return row;
  }

  /** What clients are told. Shared, so not to be changed. */
  public DatanodeInfo info() {
    return info;
  }

  public String rack() {
    return row.getRack();
  }

  public boolean isLive() {
    return row.getLiveness() == Liveness.LIVE;
  }

  /** Whether it takes new replicas, and those it has count towards replication. */
  public boolean isServing() {
    return isLive() && row.getDuty() == Duty.IN_SERVICE;
  }

  public boolean isInMaintenance() {
    return row.getDuty() == Duty.ENTERING_MAINTENANCE || row.getDuty() == Duty.IN_MAINTENANCE;
  }

  /** Whether it waits for its blocks to be safe without it. */
  public boolean isLeaving() {
    return row.getDuty() == Duty.DECOMMISSIONING || row.getDuty() == Duty.ENTERING_MAINTENANCE;
  }

  /** Whether the store's picture of its replicas rests on a full report to its present owner. */
  public boolean hasReported() {
    return row.getReportedAt() != 0
        && row.getVolumesList().stream().allMatch(each -> each.getFailed() || each.getReported());
  }

  /** Whether the client, named by IP address or host name, runs on its machine. */
  public boolean isOn(String machine) {
    return row.getIp().equals(machine) || row.getHost().equalsIgnoreCase(machine);
  }

  public boolean hasWorking(int volume) {
    return volume < row.getVolumesCount() && !row.getVolumes(volume).getFailed();
  }

  /** The place of a storage among the volumes, or -1. */
  public int volumeOf(String storageId) {
    return Iterables.indexOf(row.getVolumesList(), each -> each.getId().equals(storageId));
  }

  /** The sum of a figure over the working volumes. */
  public long total(ToLongFunction<Volume> figure) {
    return row.getVolumesList().stream().filter(each -> !each.getFailed()).mapToLong(figure).sum();
  }

  public StorageReport[] storageReports() {
    return row.getVolumesList().stream()
        .filter(volume -> !volume.getFailed())
        .map(KnownNode::report)
        .toArray(StorageReport[]::new);
  }

  @Override
  public String toString() {
    return row.getIp() + ":" + row.getTransferPort();
  }

  private static StorageReport report(Volume volume) {
    DatanodeStorage.State state =
        volume.getReadOnly()
            ? DatanodeStorage.State.READ_ONLY_SHARED
            : DatanodeStorage.State.NORMAL;
    return new StorageReport(
        new DatanodeStorage(volume.getId(), state, StorageType.valueOf(volume.getType())),
        false,
        volume.getCapacity(),
        volume.getUsed(),
        volume.getRemaining(),
        volume.getPoolUsed(),
        volume.getOtherUsed());
  }

  private DatanodeInfo describe(Clock clock) {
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
            .setLastUpdate(row.getHeardAt() + toDate)
            .setLastUpdateMonotonic(row.getHeardAt() + toMonotonic)
            .setLastBlockReportTime(row.getReportedAt() == 0 ? 0 : row.getReportedAt() + toDate)
            .setLastBlockReportMonotonic(row.getReportedAt() + toMonotonic);
    if (isLive()) {
      described
          .setCapacity(total(Volume::getCapacity))
          .setDfsUsed(total(Volume::getUsed))
          .setRemaining(total(Volume::getRemaining))
          .setBlockPoolUsed(total(Volume::getPoolUsed))
          .setNonDfsUsed(total(Volume::getOtherUsed))
          .setXceiverCount(row.getTransfers())
          .setNumBlocks(
              Ints.saturatedCast(Math.max(0, total(Volume::getReplicas) + row.getReplicaDrift())));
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
