package dev.varve.namenode.blocks.reports;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Strings;
import com.google.common.collect.Lists;
import com.google.common.collect.Sets;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.control.History;
import dev.varve.namenode.blocks.datanodes.KnownNode;
import dev.varve.namenode.blocks.datanodes.Ownership;
import dev.varve.namenode.blocks.records.BlockIndexes;
import dev.varve.namenode.blocks.records.BlockIndexes.Position;
import dev.varve.namenode.blocks.records.BlockRow;
import dev.varve.namenode.blocks.records.DeletionRow;
import dev.varve.namenode.blocks.records.Records;
import dev.varve.namenode.blocks.records.ReplicaEntry;
import dev.varve.namenode.blocks.records.StoredBlock;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.Set;
import java.util.TreeMap;
import java.util.function.LongPredicate;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.BlockListAsLongs;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;
import org.apache.hadoop.hdfs.server.protocol.DatanodeStorage;
import org.apache.hadoop.hdfs.server.protocol.ReceivedDeletedBlockInfo;
import org.apache.hadoop.hdfs.server.protocol.StorageBlockReport;
import org.apache.hadoop.hdfs.server.protocol.StorageReceivedDeletedBlocks;

/**
 * Processes the full and incremental block reports of the DataNodes that this NameNode owns, in
 * bounded batches. A replica that matches the store costs one read and no lock.
 */
final class Reports {
  private static final int BATCH = 500;

  /** The DataNode has another owner now, who will ask for a full report. */
  static final class Disowned extends IOException {
    private static final long serialVersionUID = 1;

    Disowned(KnownNode node) {
      super("DataNode " + node + " has a new owner, or has registered again");
    }
  }

  private final Records records;
  private final TransactionRunner runner;
  private final History history;

  Reports(Records records, History history) {
    this.records = records;
    this.runner = records.runner();
    this.history = history;
  }

  void incremental(KnownNode node, OwnedNode owned, StorageReceivedDeletedBlocks[] storages)
      throws IOException {
    List<Sighting> sightings = new ArrayList<>();
    for (StorageReceivedDeletedBlocks storage : storages) {
      int volume = volumeOf(node, storage.getStorage());
      for (ReceivedDeletedBlockInfo info : storage.getBlocks()) {
        String hint = Strings.nullToEmpty(info.getDelHints());
        Sighting.Kind kind =
            switch (info.getStatus()) {
              case RECEIVED_BLOCK -> Sighting.Kind.FINALIZED;
              case RECEIVING_BLOCK -> Sighting.Kind.RECEIVING;
              case DELETED_BLOCK -> Sighting.Kind.DELETED;
            };
        sightings.add(
            Sighting.of(info.getBlock(), kind, volume, hint.isEmpty() ? 0 : KnownNode.idOf(hint)));
      }
    }
    for (List<Sighting> batch : Lists.partition(sightings, BATCH)) {
      apply(node, owned, batch);
    }
  }

  void full(KnownNode node, OwnedNode owned, StorageBlockReport report) throws IOException {
    int volume = volumeOf(node, report.getStorage());
    LongStream.Builder ids = LongStream.builder();
    List<Sighting> batch = new ArrayList<>();
    for (BlockListAsLongs.BlockReportReplica replica : report.getBlocks()) {
      boolean finalized = replica.getState() == HdfsServerConstants.ReplicaState.FINALIZED;
      ids.add(replica.getBlockId());
      batch.add(
          Sighting.of(
              replica, finalized ? Sighting.Kind.FINALIZED : Sighting.Kind.UNFINISHED, volume, 0));
      if (batch.size() == BATCH) {
        apply(node, owned, batch);
        batch.clear();
        showSignOfLife(node);
      }
    }
    apply(node, owned, batch);
    long[] listed = ids.build().sorted().toArray();
    dropUnlistedReplicas(node, owned, volume, listed);
    dropUnlistedDeletions(node, owned, volume, listed);
    owned.reportedInFull();
    records
        .nodes()
        .edit(
            node.id(),
            row -> {
              if (row.getEpoch() == node.row().getEpoch()) {
                row.setReportedAt(Math.max(1, records.clock().millis())).clearReplicaDrift();
                row.getVolumesBuilder(volume).setReported(true).setReplicas(listed.length);
              }
            });
  }

  private void dropUnlistedReplicas(KnownNode node, OwnedNode owned, int volume, long[] listed)
      throws IOException {
    Position after = Position.startOf(volume);
    while (after.volume() == volume) {
      Position from = after;
      List<Position> page = runner.read(tx -> BlockIndexes.replicasOn(tx, node.id(), from, BATCH));
      apply(
          node,
          owned,
          page.stream()
              .filter(at -> at.volume() == volume && Arrays.binarySearch(listed, at.block()) < 0)
              .map(at -> Sighting.unlisted(at.block(), volume))
              .toList());
      showSignOfLife(node);
      after = page.size() < BATCH ? Position.startOf(volume + 1) : page.get(page.size() - 1);
    }
  }

  private void dropUnlistedDeletions(KnownNode node, OwnedNode owned, int volume, long[] listed)
      throws IOException {
    NavigableMap<Long, DeletionRow> page = new TreeMap<>();
    do {
      long after = page.isEmpty() ? Long.MIN_VALUE : page.lastKey();
      page = runner.read(tx -> records.deletions().page(tx, node.id(), after, BATCH));
      apply(
          node,
          owned,
          page.entrySet().stream()
              .filter(row -> row.getValue().getVolume() == volume)
              .filter(row -> Arrays.binarySearch(listed, row.getKey()) < 0)
              .map(row -> Sighting.unlisted(row.getKey(), volume))
              .toList());
    } while (page.size() == BATCH);
  }

  /**
   * Updates the DataNode's heartbeat time. It sends no heartbeats to this NameNode during a full
   * block report, and must not be taken for stale or dead.
   */
  private void showSignOfLife(KnownNode node) throws IOException {
    long now = records.clock().millis();
    long heardAt = requireNonNull(records.nodes().cached(node.id())).row().getHeardAt();
    if (now - heardAt >= records.settings().heartbeat().toMillis()) {
      records.nodes().edit(node.id(), row -> row.setHeardAt(now));
    }
  }

  private int volumeOf(KnownNode node, DatanodeStorage storage) throws IOException {
    int volume = node.volumeOf(storage.getStorageID());
    if (volume >= 0) {
      return volume;
    }
    records.nodes().edit(node.id(), row -> Ownership.enlist(row, storage));
    return requireNonNull(records.nodes().cached(node.id())).volumeOf(storage.getStorageID());
  }

  private void apply(KnownNode node, OwnedNode owned, List<Sighting> batch) throws IOException {
    if (batch.isEmpty()) {
      return;
    }
    Map<Long, BlockRow> rows =
        runner.read(tx -> records.blocks().read(tx, Lists.transform(batch, Sighting::block)));
    List<Sighting> news = new ArrayList<>();
    List<Sighting> unexplained = new ArrayList<>();
    for (Sighting sighting : batch) {
      BlockRow row = rows.get(sighting.block());
      if (sighting.isPresent() && (row == null || !sighting.hasKnownStamp(row))) {
        unexplained.add(sighting);
      } else if (row == null || !sighting.confirms(row, node.id())) {
        news.add(sighting);
      }
    }
    news.addAll(withoutForeign(node, unexplained));
    if (!news.isEmpty()) {
      owned.replicaDrift().addAndGet(runner.write(tx -> record(tx, node, news)));
      news.stream()
          .filter(seen -> !seen.isPresent())
          .forEach(seen -> owned.confirmDeletion(seen.block()));
    }
  }

  /** Returns the replicas that are not future replicas, and enters safe mode if any are. */
  private List<Sighting> withoutForeign(KnownNode node, List<Sighting> unexplained)
      throws IOException {
    if (unexplained.isEmpty()) {
      return unexplained;
    }
    LongPredicate isForeign = history.foreignStamps();
    Map<Boolean, List<Sighting>> parts =
        unexplained.stream()
            .collect(Collectors.partitioningBy(sighting -> isForeign.test(sighting.stamp())));
    List<Sighting> foreign = requireNonNull(parts.get(true));
    if (!foreign.isEmpty()) {
      Sighting first = foreign.get(0);
      history.raiseAlarm(
          foreign.stream().mapToLong(Sighting::length).sum(),
          new Block(first.block(), first.length(), first.stamp()) + " on " + node,
          foreign.stream().mapToLong(Sighting::stamp).max().orElseThrow());
    }
    return requireNonNull(parts.get(false));
  }

  /**
   * Writes the changes to the block rows, and returns the net change in the DataNode's number of
   * replicas.
   */
  private int record(Transaction tx, KnownNode node, List<Sighting> news) throws IOException {
    KnownNode current = records.nodes().lock(tx, node.id(), LockMode.SHARED);
    if (current == null || current.row().getEpoch() != node.row().getEpoch()) {
      throw new Disowned(node);
    }
    Set<Long> ids = new HashSet<>(Lists.transform(news, Sighting::block));
    Map<Long, StoredBlock> blocks = records.blocks().lock(tx, ids);
    records.deletions().lock(tx, node.id(), Sets.difference(ids, blocks.keySet()));
    long deadline = records.clock().millis() + records.settings().patience().toMillis();
    int gained = 0;
    for (Sighting sighting : news) {
      StoredBlock block = blocks.get(sighting.block());
      gained +=
          block == null
              ? recordOfNoBlock(tx, node.id(), sighting)
              : sighting.applyTo(block, node.id(), deadline);
    }
    for (StoredBlock block : blocks.values()) {
      records.blocks().save(tx, block);
    }
    return gained;
  }

  private int recordOfNoBlock(Transaction tx, long node, Sighting sighting) throws StoreException {
    if (!sighting.isPresent()) {
      return records.deletions().forget(tx, node, sighting.block()) ? -1 : 0;
    }
    ReplicaEntry garbage =
        ReplicaEntry.newBuilder()
            .setNode(node)
            .setVolume(sighting.volume())
            .setStamp(sighting.stamp())
            .build();
    return records.deletions().order(tx, sighting.block(), garbage) ? 1 : 0;
  }
}
