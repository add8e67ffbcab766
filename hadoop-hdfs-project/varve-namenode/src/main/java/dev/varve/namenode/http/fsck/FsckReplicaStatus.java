package dev.varve.namenode.http.fsck;

/** The state of a replica, as fsck reports it. */
enum FsckReplicaStatus {
  LIVE("is HEALTHY", "LIVE"),
  ON_STALE_NODE("is STALE", "STALE_NODE"),
  EXCESS("is EXCESS", "EXCESS"),
  CORRUPT("is CORRUPT", "CORRUPT"),
  DECOMMISSIONING("is DECOMMISSIONING", "DECOMMISSIONING"),
  DECOMMISSIONED("is DECOMMISSIONED", "DECOMMISSIONED"),
  ENTERING_MAINTENANCE("is ENTERING MAINTENANCE", "ENTERING MAINTENANCE"),
  IN_MAINTENANCE("is IN MAINTENANCE", "IN MAINTENANCE");

  /** What {@code -blockId} prints. The stock tool takes its exit status from these words. */
  final String statusText;

  final String label;

  FsckReplicaStatus(String statusText, String label) {
    this.statusText = statusText;
    this.label = label;
  }
}
