package dev.varve.disk.usage;

import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.ReaderPin;
import java.io.IOException;
import java.util.HashSet;
import java.util.Set;

/**
 * The index roots from which data is live.
 *
 * @param current the root of the disk's current contents, whose data the cleaner may move
 * @param kept the roots of snapshots and readers, whose data stays where it is
 */
public record LiveRoots(Pointer current, Set<Pointer> kept) {
  /**
   * The roots of a checkpoint and of all reader pins. A reader whose pin comes too late for this is
   * safe: after creating the pin, it checks that its snapshot is in this checkpoint or a later one.
   */
  public static LiveRoots of(DiskDirectory disk, Checkpoint checkpoint) throws IOException {
    Set<Pointer> kept = new HashSet<>(ReaderPin.roots(disk));
    checkpoint.snapshots().entries().forEach(snapshot -> kept.add(snapshot.root()));
    return new LiveRoots(checkpoint.root(), kept);
  }
}
