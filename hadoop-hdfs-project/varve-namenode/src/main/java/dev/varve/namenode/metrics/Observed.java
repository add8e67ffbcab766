package dev.varve.namenode.metrics;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.StoreMembership;
import java.time.Instant;

/**
 * The parts of a NameNode that are watched.
 *
 * @param address its HOST:PORT for RPC
 * @param storeLocation the store's URL, fit to be shown
 */
public record Observed(
    String address,
    String storeLocation,
    Instant startedAt,
    FileSystemIdentity identity,
    TransactionRunner runner,
    StoreMembership membership,
    ClusterClock clock,
    BlockInspector blocks) {}
