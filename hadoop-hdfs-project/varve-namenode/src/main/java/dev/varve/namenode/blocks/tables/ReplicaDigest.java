package dev.varve.namenode.blocks.tables;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;

/**
 * A summary of the finalized replicas on one storage: for each range of block ids, their number and
 * the sum of their hashes. Where a full block report gives the same two figures, it has no news.
 *
 * <p>Ids are sparse, so ranges are cut by count. Changes are mostly recent, so the ranges hold 1,
 * 1, 2, 4... replicas from the newest end, up to a 32nd of the storage. The last range is kept
 * empty: each new block splits a range off it, and ranges merge as they age.
 */
public record ReplicaDigest(List<Range> ranges) {
  private static final int UNKNOWN_COUNT = -1;
  private static final int RANGE_BYTES = 2 * Long.BYTES + Integer.BYTES;
  private static final int EVEN_RANGES = 32;
  private static final int MIN_EVEN_RANGE_SIZE = 64;

  /** The digest of a storage that has none stored. */
  static final ReplicaDigest ABSENT =
      new ReplicaDigest(List.of(new Range(Long.MAX_VALUE, UNKNOWN_COUNT, 0)));

  /**
   * The ids above the previous range, up to and including {@code last}. A range whose rows have not
   * been summed yet is unknown and matches no report. Its sum is then a version, which every change
   * raises.
   */
  public record Range(long last, int count, long sum) {
    public boolean isKnown() {
      return count != UNKNOWN_COUNT;
    }

    private Range plus(int replicas, long hashes) {
      return isKnown() && count + replicas >= 0
          ? new Range(last, count + replicas, sum + hashes)
          : new Range(last, UNKNOWN_COUNT, sum + 1);
    }

    private Range asUnknown() {
      return new Range(last, UNKNOWN_COUNT, ThreadLocalRandom.current().nextLong());
    }
  }

  /** Sums replicas, given in any order, into fixed ranges. */
  public static final class Builder {
    private final long[] lasts;
    private final int[] counts;
    private final long[] sums;

    private Builder(long[] lasts) {
      this.lasts = lasts;
      this.counts = new int[lasts.length];
      this.sums = new long[lasts.length];
    }

    /** The index of the range that holds the block. */
    public int indexOf(long block) {
      int found = Arrays.binarySearch(lasts, block);
      return found >= 0 ? found : -found - 1;
    }

    public void add(long block, long stamp, long length) {
      int index = indexOf(block);
      counts[index]++;
      sums[index] += hash(block, stamp, length);
    }

    public Range range(int index) {
      return new Range(lasts[index], counts[index], sums[index]);
    }

    public ReplicaDigest build() {
      return new ReplicaDigest(IntStream.range(0, lasts.length).mapToObj(this::range).toList());
    }
  }

  /** A builder with ranges that suit these block ids, which are sorted and distinct. */
  public static Builder builderFor(long[] blocks) {
    LongStream.Builder lasts = LongStream.builder().add(Long.MAX_VALUE);
    for (int newer = 0; newer < blocks.length; newer += (int) sizeLimit(newer, blocks.length)) {
      lasts.add(blocks[blocks.length - 1 - newer]);
    }
    return new Builder(lasts.build().sorted().distinct().toArray());
  }

  /** An empty builder with the ranges of this digest. */
  public Builder builderWithSameRanges() {
    return new Builder(ranges.stream().mapToLong(Range::last).toArray());
  }

  /** The lowest id of a range. */
  public long firstOf(int index) {
    return index == 0 ? Long.MIN_VALUE : ranges.get(index - 1).last() + 1;
  }

  public boolean isKnown() {
    return ranges.stream().allMatch(Range::isKnown);
  }

  public boolean isWhollyUnknown() {
    return ranges.stream().noneMatch(Range::isKnown);
  }

  /** The same ranges, unknown and with new versions. */
  public ReplicaDigest asUnknown() {
    return new ReplicaDigest(ranges.stream().map(Range::asUnknown).toList());
  }

  /** Whether replicas that came out of order have made some range too large. */
  public boolean isLopsided() {
    long total = totalCount(ranges);
    long newer = 0;
    for (Range range : Lists.reverse(ranges)) {
      if (range.count() > (range.last() == Long.MAX_VALUE ? 0 : 2 * sizeLimit(newer, total))) {
        return true;
      }
      newer += Math.max(0, range.count());
    }
    return false;
  }

  /**
   * Takes in what a scan without locks found in the rows. Only ranges that have not changed since
   * before the scan are affected. An unknown one becomes known. A known one that disagrees becomes
   * unknown, since two changes during the scan may have cancelled each other.
   *
   * @param scanned what was found, by the index of the range in {@code before}
   */
  public ReplicaDigest withScanned(ReplicaDigest before, Map<Integer, Range> scanned) {
    List<Range> updated = new ArrayList<>(ranges);
    scanned.forEach(
        (index, found) -> {
          Range old = before.ranges().get(index);
          int now = ranges.indexOf(old);
          if (now >= 0 && firstOf(now) == before.firstOf(index) && !old.equals(found)) {
            updated.set(now, old.isKnown() ? old.asUnknown() : found);
          }
        });
    return new ReplicaDigest(updated);
  }

  /** Adds a replica if the sign is 1, and subtracts it if the sign is -1. */
  ReplicaDigest plus(int sign, long block, long stamp, long length) {
    List<Range> updated = new ArrayList<>(ranges);
    int index = ranges.size() - 1;
    while (index > 0 && ranges.get(index - 1).last() >= block) {
      index--;
    }
    Range range = ranges.get(index);
    long hash = hash(block, stamp, length);
    if (sign > 0 && range.count() == 0 && block < range.last()) {
      updated.add(index, new Range(block, 1, hash));
      mergeSmallRanges(updated);
    } else {
      updated.set(index, range.plus(sign, sign * hash));
    }
    return new ReplicaDigest(updated);
  }

  static ReplicaDigest fromRow(@Nullable DigestRow row) {
    if (row == null) {
      return ABSENT;
    }
    ByteBuffer bytes = row.getRanges().asReadOnlyByteBuffer();
    List<Range> ranges = new ArrayList<>(bytes.remaining() / RANGE_BYTES);
    while (bytes.hasRemaining()) {
      ranges.add(new Range(bytes.getLong(), bytes.getInt(), bytes.getLong()));
    }
    return new ReplicaDigest(ranges);
  }

  DigestRow toRow() {
    ByteBuffer bytes = ByteBuffer.allocate(ranges.size() * RANGE_BYTES);
    for (Range range : ranges) {
      bytes.putLong(range.last()).putInt(range.count()).putLong(range.sum());
    }
    return DigestRow.newBuilder().setRanges(ByteString.copyFrom(bytes.array())).build();
  }

  private static void mergeSmallRanges(List<Range> ranges) {
    long total = totalCount(ranges);
    long newer = 0;
    for (int i = ranges.size() - 1; i > 0; i--) {
      Range upper = ranges.get(i);
      Range lower = ranges.get(i - 1);
      long limit = upper.last() == Long.MAX_VALUE ? 0 : sizeLimit(newer, total);
      if (upper.isKnown() && lower.isKnown() && upper.count() + lower.count() <= limit) {
        ranges.set(i - 1, upper.plus(lower.count(), lower.sum()));
        ranges.remove(i);
      } else {
        newer += Math.max(0, upper.count());
      }
    }
  }

  /** How many replicas a range should hold, given how many have higher ids. */
  private static long sizeLimit(long newer, long total) {
    return Math.max(1, Math.min(newer, Math.max(MIN_EVEN_RANGE_SIZE, total / EVEN_RANGES)));
  }

  private static long totalCount(List<Range> ranges) {
    long total = 0;
    for (Range range : ranges) {
      total += Math.max(0, range.count());
    }
    return total;
  }

  /** Part of the stored format. Guava's hashers would allocate for each replica of a report. */
  private static long hash(long block, long stamp, long length) {
    return mix(mix(mix(block) + stamp) + length);
  }

  /** The output function of SplitMix64. */
  private static long mix(long value) {
    long bits = value + 0x9e3779b97f4a7c15L;
    bits = (bits ^ (bits >>> 30)) * 0xbf58476d1ce4e5b9L;
    bits = (bits ^ (bits >>> 27)) * 0x94d049bb133111ebL;
    return bits ^ (bits >>> 31);
  }
}
