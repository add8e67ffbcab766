package dev.varve.disk.format;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.io.ByteArrayDataOutput;
import com.google.common.io.ByteStreams;
import java.io.IOException;
import java.security.SecureRandom;
import org.apache.hadoop.fs.Path;

/**
 * The parameters of a disk that are fixed when it is created.
 *
 * @param id a random number that identifies the disk
 * @param salt goes into the checksums of records; a clone inherits it, since it shares records
 */
public record Superblock(long id, long salt, long size, int blockSize, int segmentSize) {
  private static final long MAX_SIZE = 64L << 40;
  private static final SecureRandom RANDOM = new SecureRandom();

  public Superblock {
    checkArgument(size > 0 && size <= MAX_SIZE, "The size must be 1 byte to 64T, not %s", size);
    checkArgument(
        Integer.bitCount(blockSize) == 1 && blockSize >= 1 << 10 && blockSize <= 1 << 20,
        "The block size must be a power of two from 1K to 1M, not %s",
        blockSize);
    checkArgument(
        segmentSize >= Math.max(64 << 10, 4 * blockSize) && segmentSize <= 1 << 30,
        "The segment size must be 64K to 1G and hold four blocks, not %s",
        segmentSize);
  }

  public static Superblock create(long size, int blockSize, int segmentSize) {
    return new Superblock(RANDOM.nextLong(), RANDOM.nextLong(), size, blockSize, segmentSize);
  }

  public static Superblock decode(Path path, byte[] file) throws IOException {
    return FileEnvelope.SUPERBLOCK.unwrap(
        path,
        file,
        in ->
            new Superblock(
                in.readLong(), in.readLong(), in.readLong(), in.readInt(), in.readInt()));
  }

  public byte[] encode() {
    ByteArrayDataOutput out = ByteStreams.newDataOutput();
    out.writeLong(id);
    out.writeLong(salt);
    out.writeLong(size);
    out.writeInt(blockSize);
    out.writeInt(segmentSize);
    return FileEnvelope.SUPERBLOCK.wrap(out.toByteArray());
  }

  public Superblock forClone() {
    return new Superblock(RANDOM.nextLong(), salt, size, blockSize, segmentSize);
  }

  /**
   * A page, the unit that the index maps, is half a block. A guest's 4 KB write to a disk with 8 KB
   * blocks thus needs no read from HDFS.
   */
  public int pageSize() {
    return blockSize / 2;
  }

  public long pages() {
    return (size + pageSize() - 1) / pageSize();
  }

  /** The level of the index's root. Leaves are at level 0. */
  public int rootLevel() {
    int level = 0;
    while (IndexBlock.pagesPerSlot(level + 1) < pages()) {
      level++;
    }
    return level;
  }
}
