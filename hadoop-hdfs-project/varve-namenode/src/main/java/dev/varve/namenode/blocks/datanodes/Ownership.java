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
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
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
public final class Ownership {
  private static final Logger LOG = LoggerFactory.getLogger(Ownership.class);
  private static final int MISSED_HEARTBEATS = 4;
  private static final Duration LEAST_SILENCE = Duration.ofSeconds(3);
  private static final int TOLERATED_IMBALANCE = 8;

  /** The statistics that a heartbeat brings. */
  public record Vitals(
      List<StorageReport> storages,
      int transfers,
      int failedVolumes,
      Set<String> slowPeers,
      long replicaDrift) {}

  /**
   * The result of handling a heartbeat.
   *
   * @param owned whether this NameNode is the DataNode's owner
   * @param bandwidth a balancer bandwidth to send to the DataNode, or 0
   */
  public record Beat(KnownNode node, boolean owned, long bandwidth) {}

  /**
   * How many heartbeats this NameNode has received, and since when, while the owner has recorded
   * none.
   */
  private record Silence(long heardAt, int heartbeats, long since) {}

  private final TransactionRunner runner;
  private final Membership membership;
  private final NodeTable nodes;
  private final Racks racks;
  private final RegistrationChecks checks;
  private final BlockSettings settings;
  private final Clock clock;
  private final Map<Long, Silence> silences = new ConcurrentHashMap<>();
  private final AtomicLong nextRebalance = new AtomicLong();

  public Ownership(
      TransactionRunner runner,
      Membership membership,
      NodeTable nodes,
      Racks racks,
      BlockSettings settings,
      Clock clock) {
    this.runner = runner;
    this.membership = membership;
    this.nodes = nodes;
    this.racks = racks;
    this.checks = new RegistrationChecks(settings.registration(), nodes);
    this.settings = settings;
    this.clock = clock;
  }

  /** Registers a DataNode that has started or come back. It must then send a full block report. */
  public void register(DatanodeRegistration named, HostLists hosts) throws IOException {
    long id = KnownNode.idOf(named);
    checks.check(named);
    NodeRow.Builder described =
        NodeRow.newBuilder()
            .setUuid(named.getDatanodeUuid())
            .setIp(named.getIpAddr())
            .setHost(named.getHostName())
            .setTransferPort(named.getXferPort())
            .setIpcPort(named.getIpcPort())
            .setSoftware(Strings.nullToEmpty(named.getSoftwareVersion()));
    if (!hosts.admits(described)) {
      throw new DisallowedDatanodeException(named);
    }
    NodeRow address =
        described.setRack(racks.ofDataNode(named, settings.registration().needsRack())).build();
    runner.update(
        tx -> {
          KnownNode old = nodes.lock(tx, id, LockMode.EXCLUSIVE);
          NodeRow.Builder row = old == null ? NodeRow.newBuilder() : old.row().toBuilder();
          if (old != null && !row.getUuid().equals(address.getUuid())) {
            throw new DisallowedDatanodeException(named, "its uuid collides with that of " + old);
          }
          row.mergeFrom(address)
              .setInfoPort(named.getInfoPort())
              .setSecureInfoPort(named.getInfoSecurePort())
              .setRetired(false);
          // A DataNode registers with every NameNode. Only its owner starts a new epoch, since each
          // epoch costs a full block report.
          if (isOrphan(row) || row.getOwner() == membership.self()) {
            beginEpoch(row);
          }
          hosts.applyTo(row, ClusterTime.of(clock).calendar().millis());
          nodes.save(tx, id, row);
        });
    for (KnownNode other : nodes.all()) {
      if (other.id() != id && !other.row().getRetired() && hasAddress(other.row(), address)) {
        nodes.edit(
            other.id(),
            row -> {
              if (hasAddress(row, address)) {
                row.setRetired(true).setLiveness(Liveness.DEAD);
              }
            });
      }
    }
    LOG.info("DataNode {} ({}) has registered", named, address.getUuid());
  }

  /**
   * Handles a heartbeat, and claims the DataNode if it needs a new owner. Returns empty if the
   * DataNode must register first.
   */
  public Optional<Beat> heartbeat(DatanodeID named, Vitals vitals) throws IOException {
    long id = KnownNode.idOf(named);
    KnownNode seen = nodes.fetch(id);
    if (seen == null || !isRegistered(seen, named)) {
      return Optional.empty();
    }
    if (!owns(seen) && !shouldClaim(seen)) {
      return Optional.of(new Beat(seen, false, 0));
    }
    silences.remove(id);
    return runner.write(
        tx -> {
          KnownNode node = nodes.lock(tx, id, LockMode.EXCLUSIVE);
          if (node == null || !isRegistered(node, named)) {
            return Optional.empty();
          }
          if (!owns(node) && node.row().getEpoch() != seen.row().getEpoch()) {
            return Optional.of(new Beat(node, false, 0));
          }
          NodeRow.Builder row = node.row().toBuilder().clearNewBandwidth();
          if (!owns(node) || !node.isLive()) {
            beginEpoch(row);
          }
          record(row, vitals);
          return Optional.of(new Beat(nodes.save(tx, id, row), true, node.row().getNewBandwidth()));
        });
  }

  /**
   * Returns the DataNode if this NameNode owns it and so must process its block reports. Every
   * NameNode gets every report, and the others can decline from their cache, because only a
   * NameNode's own commit can make it the owner.
   */
  public Optional<KnownNode> reporting(DatanodeID named) throws IOException {
    KnownNode cached = nodes.cached(KnownNode.idOf(named));
    return cached == null || !owns(cached)
        ? Optional.empty()
        : Optional.ofNullable(nodes.fetch(cached.id()))
            .filter(node -> owns(node) && isRegistered(node, named));
  }

  /** Returns the index of the storage in the row, after adding the storage if it is new. */
  public static int enlist(NodeRow.Builder row, DatanodeStorage storage) {
    String id = storage.getStorageID();
    int index = Iterables.indexOf(row.getVolumesList(), volume -> volume.getId().equals(id));
    if (index >= 0) {
      return index;
    }
    row.addVolumes(Volume.newBuilder().setId(id).setType(storage.getStorageType().name()));
    return row.getVolumesCount() - 1;
  }

  private boolean owns(KnownNode node) {
    return node.row().getOwner() == membership.self() && node.row().getLiveness() != Liveness.DEAD;
  }

  private static boolean isRegistered(KnownNode node, DatanodeID named) {
    // The IP address is left out: NameNodes may see a DataNode at different ones.
    return node.row().getLiveness() != Liveness.DEAD
        && node.row().getTransferPort() == named.getXferPort()
        && node.row().getHost().equals(named.getHostName());
  }

  private static boolean hasAddress(NodeRowOrBuilder row, NodeRow address) {
    return row.getIp().equals(address.getIp())
        && row.getTransferPort() == address.getTransferPort();
  }

  private boolean isOrphan(NodeRowOrBuilder row) {
    return row.getLiveness() != Liveness.LIVE || !membership.live().contains(row.getOwner());
  }

  private boolean shouldClaim(KnownNode node) {
    return isOrphan(node.row()) || ownerIsSilent(node) || ownerHasTooMany(node);
  }

  /**
   * Whether the owner has stopped recording heartbeats that still arrive here. It may be dead but
   * still hold its NameNode lease, or be cut off from the DataNode.
   */
  private boolean ownerIsSilent(KnownNode node) {
    long heardAt = node.row().getHeardAt();
    long now = clock.millis();
    Silence silence =
        silences.merge(
            node.id(),
            new Silence(heardAt, 0, now),
            (old, fresh) ->
                old.heardAt() == heardAt
                    ? new Silence(heardAt, old.heartbeats() + 1, old.since())
                    : fresh);
    return silence.heartbeats() >= MISSED_HEARTBEATS
        && now - silence.since() >= LEAST_SILENCE.toMillis();
  }

  /**
   * Whether to take the DataNode from an owner that has many more than this NameNode. This is
   * rate-limited, since each change of owner costs a full block report.
   */
  private boolean ownerHasTooMany(KnownNode node) {
    long now = clock.millis();
    if (now < nextRebalance.get()
        || ownedBy(node.row().getOwner()) - ownedBy(membership.self()) <= TOLERATED_IMBALANCE) {
      return false;
    }
    return nextRebalance.getAndSet(now + settings.patience().toMillis()) <= now;
  }

  private long ownedBy(long member) {
    return nodes.all().stream()
        .filter(node -> node.isLive() && node.row().getOwner() == member)
        .count();
  }

  private void beginEpoch(NodeRow.Builder row) {
    long now = clock.millis();

    row.setOwner(membership.self()).setEpoch(Math.max(row.getEpoch() + 1, now));
    row.setLiveness(Liveness.LIVE).setHeardAt(now);
    row.getVolumesBuilderList().forEach(volume -> volume.setReported(false));
  }

  private void record(NodeRow.Builder row, Vitals vitals) {
    Set<Integer> working = new HashSet<>();
    for (StorageReport report : vitals.storages()) {
      DatanodeStorage storage = report.getStorage();
      int index = enlist(row, storage);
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
      Volume.Builder volume = row.getVolumesBuilder(i);
      volume
          .setFailed(!working.contains(i))
          .setReported(volume.getReported() && !volume.getFailed());
    }
    row.setHeardAt(clock.millis())
        .setTransfers(vitals.transfers())
        .setFailedVolumes(vitals.failedVolumes())
        .setReplicaDrift(row.getReplicaDrift() + vitals.replicaDrift());
    if (!vitals.slowPeers().isEmpty()) {
      row.clearSlowPeers()
          .addAllSlowPeers(Iterables.limit(vitals.slowPeers(), 16))
          .setSlowPeersAt(clock.millis());
    }
  }
}
