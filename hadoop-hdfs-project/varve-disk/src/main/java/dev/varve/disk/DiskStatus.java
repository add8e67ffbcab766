package dev.varve.disk;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.FileEnvelope;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.format.SnapshotTree;
import dev.varve.disk.format.Superblock;
import dev.varve.disk.store.DiskDirectory;
import java.io.IOException;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** A description of a disk. Sizes are in bytes. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class DiskStatus {
  private final Superblock superblock;
  private final Checkpoint checkpoint;
  private final List<SegmentUsage> segments;

  DiskStatus(DiskDirectory disk, Checkpoint checkpoint) throws IOException {
    this.superblock = disk.superblock();
    this.checkpoint = checkpoint;
    this.segments = SegmentAccounting.listSegments(disk, checkpoint, Map.of());
  }

  public int formatVersion() {
    return FileEnvelope.FORMAT_VERSION;
  }

  public long size() {
    return superblock.size();
  }

  public int blockSize() {
    return superblock.blockSize();
  }

  public int segmentSize() {
    return superblock.segmentSize();
  }

  /** The size less the holes. */
  public long allocatedBytes() {
    return allocated(checkpoint.root());
  }

  /** The length of the segments in the disk's directory. */
  public long storedBytes() {
    return segments.stream().filter(s -> !s.shared()).mapToLong(SegmentUsage::length).sum();
  }

  /** The length of the segments that the disk shares with its clones or its origin. */
  public long sharedBytes() {
    return segments.stream().filter(SegmentUsage::shared).mapToLong(SegmentUsage::length).sum();
  }

  /** All snapshots, oldest first. */
  public List<DiskSnapshot> snapshots() {
    return checkpoint.snapshots().entries().stream()
        .map(
            entry ->
                new DiskSnapshot(
                    entry.name(),
                    optional(entry.parent()),
                    Instant.ofEpochMilli(entry.createdMillis()),
                    allocated(entry.root())))
        .toList();
  }

  /** The snapshot that the present contents descend from. */
  public Optional<String> base() {
    return optional(checkpoint.snapshots().base());
  }

  private long allocated(Pointer root) {
    return Math.min(size(), root.pages() * superblock.pageSize());
  }

  private static Optional<String> optional(String name) {
    return name.equals(SnapshotTree.NONE) ? Optional.empty() : Optional.of(name);
  }
}
