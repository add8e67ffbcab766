package dev.varve.namenode.blocks.admin;

import dev.varve.namenode.blocks.datanodes.DatanodeDescriptor;
import dev.varve.namenode.blocks.datanodes.DatanodeRow;
import dev.varve.namenode.blocks.datanodes.Liveness;
import java.util.ArrayList;
import java.util.Collection;
import java.util.HashMap;
import java.util.List;
import java.util.Map;

/**
 * Which storages a cold start can count on, at one moment.
 *
 * @param present the working storages of the live DataNodes that have sent a full report
 * @param absent the storages whose replicas may be out of reach, although the counter of missing
 *     blocks does not show it: those of DataNodes that are awaited or have not reported, and lost
 *     ones whose walk has not finished
 * @param reportTimes when each DataNode with present storages last reported
 * @param isComplete whether every DataNode that was live before the start has reported
 */
record Attendance(
    List<StorageSize> present,
    List<StorageSize> absent,
    Map<Long, Long> reportTimes,
    boolean isComplete) {
  static Attendance of(Collection<DatanodeDescriptor> nodes, long startingSince) {
    List<StorageSize> present = new ArrayList<>();
    List<StorageSize> absent = new ArrayList<>();
    Map<Long, Long> reportTimes = new HashMap<>();
    boolean isComplete = true;
    for (DatanodeDescriptor node : nodes) {
      DatanodeRow row = node.row();
      boolean isDead = row.getLiveness() == Liveness.DEAD;
      boolean hasReported = node.isLive() && node.hasSentFullReport();
      if (hasReported) {
        reportTimes.put(node.id(), row.getReportedAt());
      } else if (!isDead || (row.getLivenessSince() >= startingSince && !row.getRetired())) {
        isComplete = false;
      }
      // A walk with a time is the repeat of one that has finished.
      boolean isLossCounted = !row.hasWalk() || row.getWalk().getNotBefore() != 0;
      for (int i = 0; i < row.getVolumesCount(); i++) {
        boolean isLost = isDead || !node.hasWorkingStorage(i);
        if (!isLost) {
          (hasReported ? present : absent).add(StorageSize.of(node, i));
        } else if (!isLossCounted) {
          absent.add(StorageSize.of(node, i));
        }
      }
    }
    return new Attendance(present, absent, reportTimes, isComplete);
  }

  long lastReportTime() {
    return reportTimes.values().stream().mapToLong(time -> time).max().orElse(0);
  }
}
