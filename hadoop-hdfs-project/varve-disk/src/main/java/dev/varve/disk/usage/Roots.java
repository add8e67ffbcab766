package dev.varve.disk.usage;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.ReaderPin;
import java.io.IOException;
import java.util.HashSet;
import java.util.Set;

/**
 * The indexes that keep data alive.
 *
 * @param present the disk's own, whose data cleaning may move
 * @param kept those of snapshots and readers, whose data stays where it is
 */
public record Roots(Pointer present, Set<Pointer> kept) {
  /** A reader that is not listed yet has checked that its snapshot is in this or a later one. */
  public static Roots of(DiskDirectory disk, Checkpoint checkpoint) throws IOException {
    Set<Pointer> kept = new HashSet<>(ReaderPin.roots(disk));
    checkpoint.snapshots().nodes().forEach(snapshot -> kept.add(snapshot.root()));
    return new Roots(checkpoint.root(), kept);
  }
}
