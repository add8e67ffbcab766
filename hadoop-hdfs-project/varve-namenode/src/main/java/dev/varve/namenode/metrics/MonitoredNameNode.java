package dev.varve.namenode.metrics;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.redundancy.RedundancyMonitor;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.StoreMembership;
import java.time.Instant;
import java.util.function.Supplier;

/**
 * The parts of a NameNode that the metrics and the web server read.
 *
 * @param address the NameNode's HOST:PORT for RPC
 * @param storeLocation the store's URL, in a form that is safe to show
 */
public record MonitoredNameNode(
    String address,
    String storeLocation,
    Instant startedAt,
    FileSystemIdentity identity,
    TransactionRunner runner,
    StoreMembership membership,
    ClusterClock clock,
    BlockInspector blockInspector,
    Supplier<RedundancyMonitor.Stats> redundancyStats) {}
