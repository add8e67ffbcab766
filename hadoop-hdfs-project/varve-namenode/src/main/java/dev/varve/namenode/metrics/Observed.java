package dev.varve.namenode.metrics;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.StoreMembership;
import java.time.Instant;

/**
 * The parts of a NameNode that are watched.
 *
 * @param address its HOST:PORT for RPC
 */
public record Observed(
    String address,
    String storeUrl,
    Instant startedAt,
    FileSystemIdentity identity,
    TransactionRunner runner,
    StoreMembership membership,
    BlockInspector blocks) {
  /** The store's URL without what may be a user or a password. */
  public String storeLocation() {
    return storeUrl.replaceFirst("(?s)[?;].*", "").replaceFirst("(?s)//.*@", "//");
  }

  @Override
  public String toString() {
    return address;
  }
}
