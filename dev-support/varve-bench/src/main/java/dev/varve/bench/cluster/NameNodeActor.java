package dev.varve.bench.cluster;

import java.io.IOException;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants.NodeType;
import org.apache.hadoop.hdfs.server.common.StorageInfo;
import org.apache.hadoop.hdfs.server.datanode.DataNodeLayoutVersion;
import org.apache.hadoop.hdfs.server.protocol.BlockReportContext;
import org.apache.hadoop.hdfs.server.protocol.DatanodeCommand;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.HeartbeatResponse;
import org.apache.hadoop.hdfs.server.protocol.InvalidBlockReportLeaseException;
import org.apache.hadoop.hdfs.server.protocol.NamespaceInfo;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo.BlockStatus;
import org.apache.hadoop.hdfs.server.protocol.SlowDiskReports;
import org.apache.hadoop.hdfs.server.protocol.SlowPeerReports;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReceivedDeletedBlocks;
import org.apache.hadoop.io.IOUtils;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.util.VersionInfo;
import org.jspecify.annotations.Nullable;

/**
 * The thread with which a simulated DataNode calls one NameNode. As in Apache's BPServiceActor,
 * heartbeats, incremental reports and full reports take turns on it, so each delays the others.
 */
final class NameNodeActor {
  static final int HEARTBEAT_SECONDS = 3;

  private static final int SPLIT_THRESHOLD = 1_000_000;

  /** A full report that the NameNode has accepted, with the time in the calls of all attempts. */
  record SentReport(int replicas, double seconds, int resends) {}

  private final SimulatedDataNode node;
  private final DatanodeProtocolClientSideTranslatorPB nameNode;
  private final Thread thread = new Thread(this::run);
  private final AtomicInteger heartbeats = new AtomicInteger();
  private volatile boolean stopped;

  // These are guarded by this.
  private final Map<Long, ReceivedDeletedBlockInfo> pending = new HashMap<>();
  private boolean pendingIsUrgent;
  private boolean heartbeatIsForced;
  private boolean reportIsForced;
  private CompletableFuture<SentReport> dueReport = new CompletableFuture<>();

  // Only the thread uses these.
  private @Nullable DatanodeRegistration registration;
  private double nextHeartbeat;
  private long leaseId;
  private double reportSeconds;
  private int resends;

  /** The thread will register at the time {@code startAt} of {@link Wait#now}. */
  NameNodeActor(
      SimulatedDataNode node, DatanodeProtocolClientSideTranslatorPB nameNode, double startAt) {
    this.node = node;
    this.nameNode = nameNode;
    nextHeartbeat = startAt;
    thread.setDaemon(true);
  }

  void start() {
    thread.start();
  }

  void stop() {
    stopped = true;
    thread.interrupt();
  }

  int heartbeats() {
    return heartbeats.get();
  }

  synchronized void forceHeartbeat() {
    heartbeatIsForced = true;
    notifyAll();
  }

  /** The full report that is due, or else the last one. */
  synchronized CompletableFuture<SentReport> report() {
    return dueReport;
  }

  /** Makes a full report due. It waits for a lease, unless it is forced. */
  synchronized CompletableFuture<SentReport> scheduleReport(boolean force) {
    makeReportDue();
    reportIsForced |= force;
    notifyAll();
    return dueReport;
  }

  /**
   * Queues an incremental report. Only a finished replica is reported before the next heartbeat.
   */
  synchronized void enqueue(Block block, BlockStatus status) {
    pending.put(block.getBlockId(), new ReceivedDeletedBlockInfo(block, status, null));
    if (status == BlockStatus.RECEIVED_BLOCK) {
      pendingIsUrgent = true;
      notifyAll();
    }
  }

  private synchronized void makeReportDue() {
    if (dueReport.isDone()) {
      dueReport = new CompletableFuture<>();
    }
  }

  private void run() {
    try {
      Wait.sleepUntil(nextHeartbeat);
      while (!stopped) {
        try {
          offerService(registration == null ? register() : registration);
          awaitWork();
        } catch (IOException e) {
          if (!stopped) {
            node.cluster().noteFailedCall(e);
            Thread.sleep(1_000);
          }
        }
      }
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
    } finally {
      IOUtils.closeStream(nameNode);
    }
  }

  private DatanodeRegistration register() throws IOException {
    NamespaceInfo namespace = nameNode.versionRequest();
    node.noteHandshake(this, namespace.getState());
    StorageInfo storage =
        new StorageInfo(
            DataNodeLayoutVersion.getCurrentLayoutVersion(),
            namespace.getNamespaceID(),
            namespace.getClusterID(),
            namespace.getCTime(),
            NodeType.DATA_NODE);
    DatanodeRegistration accepted =
        nameNode.registerDatanode(
            new DatanodeRegistration(
                node.id(), storage, new ExportedBlockKeys(), VersionInfo.getVersion()));
    accepted.setNamespaceInfo(namespace);
    registration = accepted;
    leaseId = 0;
    makeReportDue();
    forceHeartbeat();
    return accepted;
  }

  private void offerService(DatanodeRegistration self) throws IOException {
    boolean heartbeat;
    boolean incrementalReport;
    boolean forcedReport;
    synchronized (this) {
      heartbeat = heartbeatIsForced || Wait.now() >= nextHeartbeat;
      incrementalReport = heartbeat || pendingIsUrgent;
      forcedReport = reportIsForced;
      heartbeatIsForced = false;
    }
    if (heartbeat) {
      sendHeartbeat(self);
    }
    if (registration == null) {
      return;
    }
    if (incrementalReport) {
      sendIncrementalReport(self);
    }
    if (leaseId != 0 || forcedReport) {
      sendIncrementalReport(self);
      sendFullReport(self);
    }
  }

  private synchronized void awaitWork() throws InterruptedException {
    while (!pendingIsUrgent
        && !heartbeatIsForced
        && !reportIsForced
        && Wait.now() < nextHeartbeat) {
      wait(Math.max(1, (long) ((nextHeartbeat - Wait.now()) * 1e3)));
    }
  }

  private void sendHeartbeat(DatanodeRegistration self) throws IOException {
    // Whole intervals keep the heartbeats of the DataNodes spread out after a stall.
    while (nextHeartbeat <= Wait.now()) {
      nextHeartbeat += HEARTBEAT_SECONDS;
    }
    HeartbeatResponse response =
        nameNode.sendHeartbeat(
            self,
            node.disks().storageReports(),
            0,
            0,
            0,
            0,
            0,
            null,
            leaseId == 0 && !report().isDone(),
            SlowPeerReports.EMPTY_REPORT,
            SlowDiskReports.EMPTY_REPORT);
    heartbeats.incrementAndGet();
    if (response.getFullBlockReportLeaseId() != 0) {
      leaseId = response.getFullBlockReportLeaseId();
    }
    node.noteHeartbeat(this, response.getNameNodeHaState());
    for (DatanodeCommand command : response.getCommands()) {
      if (command != null && command.getAction() == DatanodeProtocol.DNA_REGISTER) {
        registration = null;
        forceHeartbeat();
        return;
      }
      if (command != null && node.follows(this)) {
        node.obey(command, nameNode);
      }
    }
  }

  private void sendIncrementalReport(DatanodeRegistration self) throws IOException {
    List<ReceivedDeletedBlockInfo> changes;
    synchronized (this) {
      changes = List.copyOf(pending.values());
      pending.clear();
      pendingIsUrgent = false;
    }
    if (changes.isEmpty()) {
      return;
    }
    StorageReceivedDeletedBlocks[] storages =
        changes.stream()
            .collect(
                Collectors.groupingBy(
                    change -> node.disks().storageOf(change.getBlock().getBlockId())))
            .entrySet()
            .stream()
            .map(
                storage ->
                    new StorageReceivedDeletedBlocks(
                        storage.getKey(),
                        storage.getValue().toArray(ReceivedDeletedBlockInfo[]::new)))
            .toArray(StorageReceivedDeletedBlocks[]::new);
    try {
      nameNode.blockReceivedAndDeleted(self, self.getNamespaceInfo().getBlockPoolID(), storages);
    } catch (IOException e) {
      synchronized (this) {
        changes.forEach(change -> pending.putIfAbsent(change.getBlock().getBlockId(), change));
        pendingIsUrgent = true;
      }
      throw e;
    }
  }

  private void sendFullReport(DatanodeRegistration self) throws IOException {
    CompletableFuture<SentReport> due = report();
    StorageBlockReport[] storages = node.disks().blockReports();
    int replicas =
        Stream.of(storages).mapToInt(storage -> storage.getBlocks().getNumberOfBlocks()).sum();
    int calls = replicas < SPLIT_THRESHOLD ? 1 : storages.length;
    long reportId = ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE);
    double start = Wait.now();
    try {
      for (int call = 0; call < calls; call++) {
        nameNode.blockReport(
            self,
            self.getNamespaceInfo().getBlockPoolID(),
            calls == 1 ? storages : new StorageBlockReport[] {storages[call]},
            new BlockReportContext(calls, call, reportId, leaseId));
      }
    } catch (IOException e) {
      resends++;
      node.cluster().noteResend();
      if (e instanceof RemoteException remote
          && InvalidBlockReportLeaseException.class.getName().equals(remote.getClassName())) {
        leaseId = 0;
      }
      throw e;
    } finally {
      reportSeconds += Wait.now() - start;
    }
    synchronized (this) {
      // A report that nobody asked for does not stand in for one that was forced meanwhile.
      reportIsForced &= due.isDone();
      due.complete(new SentReport(replicas, reportSeconds, resends));
    }
    leaseId = 0;
    reportSeconds = 0;
    resends = 0;
  }
}
