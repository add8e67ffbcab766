package dev.varve.namenode.blocks.datanodes;

import com.google.common.base.Strings;
import com.google.common.collect.Iterables;
import dev.varve.dal.LockMode;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Handles registrations and heartbeats, and gives each DataNode one owner among the NameNodes. A
 * NameNode claims a DataNode only while answering a call from it, so the owner is always a NameNode
 * that the DataNode can reach.
 */
public final class DatanodeManager {
  private static final Logger LOG = LoggerFactory.getLogger(DatanodeManager.class);

  /** The statistics that a heartbeat brings. */
  public record HeartbeatStats(
      List<StorageReport> storages,
      int xceiverCount,
      int failedVolumes,
      Set<String> slowPeers,
      long replicaCountDelta) {}

  /**
   * The result of handling a heartbeat.
   *
   * @param owned whether this NameNode is the DataNode's owner
   * @param bandwidth a balancer bandwidth to send to the DataNode, or 0
   */
  public record HeartbeatResult(DatanodeDescriptor node, boolean owned, long bandwidth) {}

  private final TransactionRunner runner;
  private final Membership membership;
  private final DatanodeTable nodes;
  private final RackResolver rackResolver;
  private final RegistrationChecks checks;
  private final BlockSettings settings;
  private final Clock clock;
  private final DatanodeOwnership ownership;

  public DatanodeManager(
      TransactionRunner runner,
      Membership membership,
      DatanodeTable nodes,
      RackResolver rackResolver,
      BlockSettings settings,
      Clock clock) {
    this.runner = runner;
    this.membership = membership;
    this.nodes = nodes;
    this.rackResolver = rackResolver;
    this.checks = new RegistrationChecks(settings.registration(), nodes);
    this.ownership = new DatanodeOwnership(runner, membership, nodes.cache(), settings, clock);
    this.settings = settings;
    this.clock = clock;
  }

  /** Registers a DataNode that has started or come back. It must then send a full block report. */
  public void registerDatanode(DatanodeRegistration caller, HostLists hosts) throws IOException {
    long id = DatanodeDescriptor.idOf(caller);
    checks.check(caller);
    DatanodeRow.Builder described =
        DatanodeRow.newBuilder()
            .setUuid(caller.getDatanodeUuid())
            .setIp(caller.getIpAddr())
            .setHost(caller.getHostName())
            .setTransferPort(caller.getXferPort())
            .setIpcPort(caller.getIpcPort())
            .setSoftware(Strings.nullToEmpty(caller.getSoftwareVersion()));
    if (!hosts.isIncluded(described)) {
      throw new DisallowedDatanodeException(caller);
    }
    DatanodeRow address =
        described
            .setRack(rackResolver.rackOfDataNode(caller, settings.registration().needsRack()))
            .build();
    DatanodeDescriptor registered =
        runner.write(
            tx -> {
              DatanodeDescriptor old = nodes.lock(tx, id, LockMode.EXCLUSIVE);
              DatanodeRow.Builder row =
                  old == null ? DatanodeRow.newBuilder() : old.row().toBuilder();
              if (old != null && !row.getUuid().equals(address.getUuid())) {
                throw new DisallowedDatanodeException(
                    caller, "its uuid collides with that of " + old);
              }
              row.mergeFrom(address)
                  .setInfoPort(caller.getInfoPort())
                  .setSecureInfoPort(caller.getInfoSecurePort())
                  .setRetired(false)
                  .setForgettable(false);
              // A DataNode registers with every NameNode. Only its owner starts a new epoch,
              // since each epoch costs a full block report.
              if (ownership.needsOwner(row) || row.getOwner() == membership.selfId()) {
                beginEpoch(row);
              }
              hosts.applyTo(row, ClusterTime.of(clock).calendar().millis());
              return old != null && row.build().equals(old.row()) ? old : nodes.save(tx, id, row);
            });
    for (long other : nodes.cache().atAddressOf(registered)) {
      if (other != id) {
        nodes.edit(
            other,
            row -> {
              if (hasAddress(row, address)) {
                row.setRetired(true).setLiveness(Liveness.DEAD);
              }
            });
      }
    }

    LOG.info("DataNode {} ({}) has registered", caller, address.getUuid());
  }

  /**
   * Handles a heartbeat, and claims the DataNode if it needs a new owner. Returns empty if the
   * DataNode must register first.
   */
  public Optional<HeartbeatResult> handleHeartbeat(DatanodeID caller, HeartbeatStats stats)
      throws IOException {
    long id = DatanodeDescriptor.idOf(caller);
    DatanodeDescriptor cached = nodes.cached(id);
    if (cached != null && isRegistered(cached, caller)) {
      if (ownership.owns(cached)) {
        Optional<HeartbeatResult> result = recordHeartbeat(caller, stats, cached);
        if (result.isEmpty() || result.get().owned()) {
          return result;
        }
      } else if (ownership.declinesFromCache(cached)) {
        return Optional.of(new HeartbeatResult(cached, false, 0));
      }
    }
    DatanodeDescriptor seen = nodes.fetch(id);
    if (seen == null || !isRegistered(seen, caller)) {
      return Optional.empty();
    }
    return ownership.owns(seen) || ownership.shouldClaim(seen)
        ? recordHeartbeat(caller, stats, seen)
        : Optional.of(new HeartbeatResult(seen, false, 0));
  }

  /**
   * Records that a live DataNode whose heartbeats are held up is still there, and its usage. Any
   * NameNode may. The time of the last heartbeat stays, so a lifeline neither hides a silent owner
   * nor vouches for replicas whose reports are held up too.
   */
  public void handleLifeline(DatanodeID caller, HeartbeatStats stats) throws IOException {
    nodes.edit(
        DatanodeDescriptor.idOf(caller),
        row -> {
          long now = clock.millis();
          // A recent heartbeat may be newer than this lifeline, and would not be improved on.
          if (row.getLiveness() == Liveness.LIVE
              && hasIdentity(row, caller)
              && now - DatanodeDescriptor.lastContact(row)
                  >= settings.heartbeatInterval().toMillis()) {
            applyStats(row.setLifelineAt(now), stats);
          }
        });
  }

  /**
   * Returns the DataNode if this NameNode owns it and so must process its block reports. Every
   * NameNode gets every report, and the others can decline from their cache, because only a
   * NameNode's own commit can make it the owner.
   */
  public Optional<DatanodeDescriptor> findIfOwned(DatanodeID caller) throws IOException {
    DatanodeDescriptor cached = nodes.cached(DatanodeDescriptor.idOf(caller));
    if (cached == null || !ownership.owns(cached)) {
      return Optional.empty();
    }
    // Whatever a report writes is checked against the locked row.
    return isRegistered(cached, caller)
        ? Optional.of(cached)
        : Optional.ofNullable(nodes.fetch(cached.id()))
            .filter(node -> ownership.owns(node) && isRegistered(node, caller));
  }

  /** Returns the index of the storage in the row, after adding the storage if it is new. */
  public static int addStorageIfAbsent(DatanodeRow.Builder row, DatanodeStorage storage) {
    String id = storage.getStorageID();
    int index =
        Iterables.indexOf(row.getVolumesList(), storageEntry -> storageEntry.getId().equals(id));
    if (index >= 0) {
      return index;
    }
    row.addVolumes(StorageEntry.newBuilder().setId(id).setType(storage.getStorageType().name()));
    return row.getVolumesCount() - 1;
  }

  /**
   * Records a heartbeat as the owner, unless another NameNode has claimed the DataNode since it was
   * seen.
   */
  private Optional<HeartbeatResult> recordHeartbeat(
      DatanodeID caller, HeartbeatStats stats, DatanodeDescriptor seen) throws IOException {
    return runner.write(
        tx -> {
          DatanodeDescriptor node = nodes.lock(tx, seen.id(), LockMode.EXCLUSIVE);
          if (node == null || !isRegistered(node, caller)) {
            return Optional.empty();
          }
          if (!ownership.owns(node) && node.row().getEpoch() != seen.row().getEpoch()) {
            return Optional.of(new HeartbeatResult(node, false, 0));
          }
          DatanodeRow.Builder row = node.row().toBuilder().clearNewBandwidth();
          if (!ownership.owns(node) || !node.isLive()) {
            beginEpoch(row);
          }
          applyStats(row.setHeardAt(clock.millis()), stats);
          return Optional.of(
              new HeartbeatResult(
                  nodes.save(tx, seen.id(), row), true, node.row().getNewBandwidth()));
        });
  }

  private static boolean isRegistered(DatanodeDescriptor node, DatanodeID caller) {
    return node.row().getLiveness() != Liveness.DEAD && hasIdentity(node.row(), caller);
  }

  private static boolean hasIdentity(DatanodeRowOrBuilder row, DatanodeID caller) {
    // The IP address is left out: NameNodes may see a DataNode at different ones.
    return row.getTransferPort() == caller.getXferPort()
        && row.getHost().equals(caller.getHostName());
  }

  private static boolean hasAddress(DatanodeRowOrBuilder row, DatanodeRow address) {
    return row.getIp().equals(address.getIp())
        && row.getTransferPort() == address.getTransferPort();
  }

  private void beginEpoch(DatanodeRow.Builder row) {
    long now = clock.millis();

    row.setOwner(membership.selfId()).setEpoch(Math.max(row.getEpoch() + 1, now));
    row.setLiveness(Liveness.LIVE).setHeardAt(now);
    row.getVolumesBuilderList().forEach(storageEntry -> storageEntry.setReported(false));
  }

  private void applyStats(DatanodeRow.Builder row, HeartbeatStats stats) {
    Set<Integer> working = new HashSet<>();
    for (StorageReport report : stats.storages()) {
      DatanodeStorage storage = report.getStorage();
      int index = addStorageIfAbsent(row, storage);
      row.getVolumesBuilder(index)
          .setType(storage.getStorageType().name())
          .setReadOnly(storage.getState() == DatanodeStorage.State.READ_ONLY_SHARED)
          .setCapacity(report.getCapacity())
          .setUsed(report.getDfsUsed())
          .setRemaining(report.getRemaining())
          .setPoolUsed(report.getBlockPoolUsed())
          .setOtherUsed(report.getNonDfsUsed());
      if (!report.isFailed() && storage.getState() != DatanodeStorage.State.FAILED) {
        working.add(index);
      }
    }
    for (int i = 0; i < row.getVolumesCount(); i++) {
      StorageEntry.Builder storageEntry = row.getVolumesBuilder(i);
      storageEntry
          .setFailed(!working.contains(i))
          .setReported(storageEntry.getReported() && !storageEntry.getFailed());
    }
    row.setTransfers(stats.xceiverCount())
        .setFailedVolumes(stats.failedVolumes())
        .setReplicaDrift(row.getReplicaDrift() + stats.replicaCountDelta());
    if (!stats.slowPeers().isEmpty()) {
      row.clearSlowPeers()
          .addAllSlowPeers(Iterables.limit(stats.slowPeers(), 16))
          .setSlowPeersAt(clock.millis());
    }
  }
}
