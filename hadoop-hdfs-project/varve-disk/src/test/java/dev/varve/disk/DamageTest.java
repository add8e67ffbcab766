package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static dev.varve.disk.DiskTestUtil.readFile;
import static dev.varve.disk.DiskTestUtil.writeFile;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.common.primitives.Bytes;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.TreeMap;
import java.util.zip.CRC32C;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IOUtils;
import org.junit.Before;
import org.junit.Test;

/** Tears and damages the files of a disk whose writer died with a tail of three segments. */
public class DamageTest {
  private static final int SIZE = 256 * KB;
  private static final int WRITE = 10_000;
  private static final int ROUNDS = 1500;

  private final long seed = DiskTestUtil.seed("DamageTest");
  private final Random random = new Random(seed);
  private final Path path = new Path("/disk");
  private final Map<String, byte[]> files = new TreeMap<>();

  /** The contents at the snapshot, and at each flush after it. */
  private final List<byte[]> states = new ArrayList<>();

  private MemoryFileSystem fs = new MemoryFileSystem(seed);

  @Before
  public void writeAndDie() throws IOException {
    CrashingFileSystem process = new CrashingFileSystem(fs, seed);
    new Disks(fs).create(path, SIZE, 2 * KB, 64 * KB);
    byte[] contents = new byte[SIZE];
    Disk disk = new Disks(process).open(path);
    for (int i = 0; i < 18; i++) {
      System.arraycopy(randomBytes(seed + i, WRITE), 0, contents, i * WRITE, WRITE);
      disk.write(i * WRITE, ByteBuffer.wrap(contents, i * WRITE, WRITE));
      disk.flush();
      if (i == 7) {
        disk.snapshot("safe");
        states.clear();
      }
      states.add(contents.clone());
    }
    process.crashAfter(0);
    IOUtils.closeStream(disk);
    for (Path file : DiskTestUtil.filesUnder(fs, path)) {
      files.put(file.toUri().getPath().substring("/disk/".length()), readFile(fs, file));
    }
    assertThat(files).containsKeys("1.seg", "2.seg", "3.seg", "4.seg").doesNotContainKey("5.seg");
  }

  @Test
  public void aTornEndLosesOnlyTheTornWrites() throws IOException {
    byte[] last = files.get("4.seg");
    int previous = 0;
    for (int length = 0; length < last.length; length += last.length - length < 150 ? 1 : 97) {
      restoreWith("4.seg", Arrays.copyOf(last, length));
      byte[] found = readDisk();
      int state = Iterables.indexOf(states, candidate -> Arrays.equals(candidate, found));
      assertThat(state).isBetween(previous, states.size() - 2);
      previous = state;
    }
    assertThat(previous).isEqualTo(states.size() - 2);
  }

  @Test
  public void rubbishAfterTheLastRecordIsDropped() throws IOException {
    // Even a copy of true records, as a guest could write.
    for (byte[] rubbish :
        List.of(randomBytes(seed, 5), randomBytes(seed, 5000), files.get("3.seg"))) {
      restoreWith("4.seg", Bytes.concat(files.get("4.seg"), rubbish));
      assertSameBytes(readDisk(), Iterables.getLast(states));
    }
  }

  @Test
  public void randomDamageIsHarmlessOrNamesItsFile() throws IOException {
    List<String> names =
        files.keySet().stream().filter(name -> files.get(name).length > 0).toList();
    int refused = 0;
    for (int round = 0; round < ROUNDS; round++) {
      String name = names.get(random.nextInt(names.size()));
      restoreWith(name, damage(files.get(name).clone(), name.equals("4.seg")));
      try {
        assertSameBytes(readDisk(), Iterables.getLast(states));
      } catch (IOException e) {
        assertThat(e).hasMessageContaining(name);
        refused++;
      }
    }
    assertThat(refused).isGreaterThan(ROUNDS / 2);
  }

  @Test
  public void aMissingSegmentIsNamed() throws IOException {
    for (String name : List.of("1.seg", "2.seg", "3.seg")) {
      restoreWith(name, new byte[0]);
      fs.delete(new Path(path, name), false);
      assertThatThrownBy(this::readDisk).hasMessageContaining(name + " is damaged: it is missing");
    }
  }

  @Test
  public void rollingBackRescuesADiskWithADamagedTail() throws IOException {
    restoreWith("3.seg", randomBytes(seed, 1000));
    assertThatThrownBy(this::readDisk).hasMessageContaining("3.seg");
    new Disks(fs).rollback(path, "safe");
    new Disks(fs).clean(path);
    assertSameBytes(readDisk(), states.get(0));
  }

  @Test
  public void discardingADamagedTailGoesBackToTheLastCheckpoint() throws IOException {
    restoreWith("3.seg", randomBytes(seed, 1000));
    new Disks(fs).discardTail(path);
    assertSameBytes(readDisk(), states.get(0));
  }

  @Test
  public void cleaningDoesNotPassDamageOffAsData() throws IOException {
    byte[] segment = files.get("1.seg").clone();
    segment[100] ^= 1;
    restoreWith("1.seg", segment);
    new Disks(fs).deleteSnapshot(path, "safe");
    try (Disk disk = new Disks(fs).open(path)) {
      disk.trim(KB, SIZE - KB);
      assertThatThrownBy(disk::clean).hasMessageContaining("1.seg");
      assertThatThrownBy(() -> DiskTestUtil.read(disk)).hasMessageContaining("1.seg");
      assertThat(fs.exists(new Path(path, "3.seg"))).isFalse();
      disk.trim(0, KB);
      disk.clean();
      assertThat(disk.stat().storedBytes()).isZero();
    }
  }

  @Test
  public void aLaterFormatIsRefusedByNumber() throws IOException {
    ByteBuffer superblock = ByteBuffer.wrap(files.get("superblock").clone()).putInt(8, 2);
    CRC32C crc = new CRC32C();
    crc.update(superblock.array(), 0, superblock.limit() - 4);
    restoreWith(
        "superblock", superblock.putInt(superblock.limit() - 4, (int) crc.getValue()).array());
    assertThatThrownBy(this::readDisk).hasMessageContaining("format version 2");
  }

  /**
   * Flips a bit, overwrites a range or truncates. The last segment is never truncated and never
   * loses a whole record, since that looks like a torn write.
   */
  private byte[] damage(byte[] bytes, boolean endsTheLog) {
    int at = random.nextInt(bytes.length);
    if (random.nextBoolean()) {
      // Headers, changes and trailers are a small share of the bytes, so aim near them.
      int header =
          Bytes.indexOf(Arrays.copyOfRange(bytes, at, bytes.length), "VREC".getBytes(UTF_8));
      at = Math.floorMod((header < 0 ? 0 : at + header) + random.nextInt(-200, 28), bytes.length);
    }
    switch (random.nextInt(endsTheLog ? 2 : 3)) {
      case 0 -> bytes[at] ^= (byte) (1 << random.nextInt(8));
      case 1 ->
          Arrays.fill(
              bytes,
              at,
              Math.min(bytes.length, at + random.nextInt(600)),
              (byte) random.nextInt(-1, 1));
      default -> bytes = Arrays.copyOf(bytes, at);
    }
    return bytes;
  }

  private void restoreWith(String name, byte[] bytes) throws IOException {
    fs = new MemoryFileSystem(seed);
    for (var file : files.entrySet()) {
      writeFile(
          fs, new Path(path, file.getKey()), file.getKey().equals(name) ? bytes : file.getValue());
    }
  }

  private byte[] readDisk() throws IOException {
    try (Disk disk = new Disks(fs).open(path)) {
      return DiskTestUtil.read(disk);
    }
  }
}
