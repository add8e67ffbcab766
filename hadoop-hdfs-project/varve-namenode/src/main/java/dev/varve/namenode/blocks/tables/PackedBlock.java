package dev.varve.namenode.blocks.tables;

import com.google.protobuf.CodedOutputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.function.LongPredicate;

/**
 * One entry of {@link PackedBlocks}.
 *
 * @param tag the replication of an imported block, or the storage index of a staged replica
 */
public record PackedBlock(long id, long stamp, long length, int tag) {
  /** What the first entry's deltas are taken from. */
  public static final PackedBlock ZERO = new PackedBlock(0, 0, 0, 0);

  public static PackedBlocks pack(List<PackedBlock> entries) {
    PackedBlocks.Builder packed = PackedBlocks.newBuilder();
    PackedBlock last = ZERO;
    for (PackedBlock entry : entries) {
      packed
          .addIdDeltas(entry.id - last.id)
          .addStampDeltas(entry.stamp - last.stamp)
          .addLengthDeltas(entry.length - last.length)
          .addTags(entry.tag);
      last = entry;
    }
    return packed.build();
  }

  public static List<PackedBlock> unpack(PackedBlocks packed) {
    return unpack(packed, id -> true);
  }

  /** The entries whose ids pass the test. */
  public static List<PackedBlock> unpack(PackedBlocks packed, LongPredicate isWanted) {
    List<PackedBlock> entries = new ArrayList<>();
    long id = 0;
    long stamp = 0;
    long length = 0;
    for (int i = 0; i < packed.getIdDeltasCount(); i++) {
      id += packed.getIdDeltas(i);
      stamp += packed.getStampDeltas(i);
      length += packed.getLengthDeltas(i);
      if (isWanted.test(id)) {
        entries.add(new PackedBlock(id, stamp, length, packed.getTags(i)));
      }
    }
    return entries;
  }

  /** This staged replica as a block's row records it. */
  public ReplicaEntry toReplicaOn(long node) {
    return ReplicaEntry.newBuilder()
        .setNode(node)
        .setVolume(tag)
        .setStamp(stamp)
        .setLength(length)
        .setFinalized(true)
        .build();
  }

  /** How many bytes this entry takes when it is packed after the other. */
  public int sizeAfter(PackedBlock last) {
    return CodedOutputStream.computeSInt64SizeNoTag(id - last.id)
        + CodedOutputStream.computeSInt64SizeNoTag(stamp - last.stamp)
        + CodedOutputStream.computeSInt64SizeNoTag(length - last.length)
        + CodedOutputStream.computeInt32SizeNoTag(tag);
  }
}
