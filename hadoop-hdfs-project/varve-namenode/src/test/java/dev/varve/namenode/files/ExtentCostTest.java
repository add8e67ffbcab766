package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import com.google.common.primitives.Ints;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.StoreCost;
import java.io.IOException;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Random;
import java.util.stream.LongStream;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.io.EnumSetWritable;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Reading a range of a file costs about the blocks in it, whatever else the file has or had. */
public class ExtentCostTest {
  private static final int BLOCK_SIZE = 64;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;
  private ClientProtocol files;

  @Before
  public void start() throws IOException {
    cluster = clusters.stepped();
    files = cluster.files();
  }

  /** {@code -Dparts=10000} joins more files. */
  @Test
  public void anyRangeOfAJoinedFileIsFoundInAFewRoundTrips() throws Exception {
    int parts = Integer.getInteger("parts", 800);
    List<Long> offsets = new ArrayList<>();
    List<String> sources = new ArrayList<>();
    long length = 0;
    for (int i = 0; i < parts; i++) {
      // Uneven, so that no guess from the average is right.
      int size = i < parts * 3 / 4 ? 1 + random.nextInt(3) : 1 + random.nextInt(BLOCK_SIZE);
      cluster.write("/r/" + i, size, BLOCK_SIZE);
      offsets.add(length);
      length += size;
      if (i > 0) {
        sources.add("/r/" + i);
      }
    }
    for (List<String> some : Lists.partition(sources, 100)) {
      files.concat("/r/0", some.toArray(String[]::new));
    }
    cluster.snapshots().create("/r", "s");

    for (String path : List.of("/r/0", "/r/.snapshot/s/0")) {
      StoreCost whole = costOfRange(path, 0, length, offsets);
      whole.assertAtMost("all of " + path, 3L * parts, 12 + parts / 100);
      StoreCost worst = new StoreCost(0, 0);
      for (int i = 0; i < 100; i++) {
        long from = random.nextInt((int) length);
        StoreCost cost = costOfRange(path, from, 1 + random.nextInt(10), offsets);
        cost.assertAtMost(path + " at " + from, 180, 28);
        worst = cost.rows() > worst.rows() ? cost : worst;
      }
      System.out.printf("%s: all %s, a short range at most %s%n", path, whole, worst);
    }
  }

  /** {@code -Dhours=8760} plays a year. */
  @Test
  public void logThatGrowsEveryHourIsAsCheapToReadAsAnyFile() throws Exception {
    int hours = Integer.getInteger("hours", 300);
    long id = cluster.write("/r/log", 1, hours / 4);
    for (int hour = 1; hour <= hours; hour++) {
      for (String name : List.of("user.position", "user.checksum")) {
        files.setXAttr(
            "/r/log",
            XAttrHelper.buildXAttr(name, Ints.toByteArray(hour)),
            EnumSet.allOf(XAttrSetFlag.class));
      }
      cluster.snapshots().create("/r", "s" + hour);
      appendByte("/r/log", id);
    }

    for (int hour : List.of(1, hours / 2, hours)) {
      String path = "/r/.snapshot/s" + hour + "/log";
      List<Long> offsets =
          LongStream.iterate(0, offset -> offset < hour, offset -> offset + hours / 4)
              .boxed()
              .toList();
      StoreCost blocks = costOfRange(path, 0, hour, offsets);
      StoreCost attributes =
          StoreCost.of(
              clusters.store(),
              () ->
                  assertThat(files.getXAttrs(path, null))
                      .extracting(xattr -> Ints.fromByteArray(xattr.getValue()))
                      .containsExactly(hour, hour));
      System.out.printf("%s: blocks %s, attributes %s%n", path, blocks, attributes);
      blocks.assertAtMost("the blocks of " + path, 40, 12);
      attributes.assertAtMost("the attributes of " + path, 20, 12);
    }
  }

  private void appendByte(String path, long id) throws IOException {
    LocatedBlock last =
        files
            .append(path, "writer", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)))
            .getLastBlock();
    if (last == null) {
      ExtendedBlock full = files.getBlockLocations(path, 0, 1).getLastLocatedBlock().getBlock();
      last = files.addBlock(path, "writer", full, null, id, null, null);
    } else {
      ExtendedBlock old = new ExtendedBlock(last.getBlock());
      last.getBlock()
          .setGenerationStamp(
              files.updateBlockForPipeline(old, "writer").getBlock().getGenerationStamp());
      files.updatePipeline(
          "writer", old, last.getBlock(), last.getLocations(), last.getStorageIDs());
    }
    files.complete(path, "writer", cluster.dataNodes().write(last, last.getBlockSize() + 1), id);
  }

  /** Checks that the answer has just the blocks in the range. */
  private StoreCost costOfRange(String path, long from, long length, List<Long> offsets)
      throws Exception {
    long first = offsets.stream().filter(offset -> offset <= from).max(Long::compare).orElseThrow();
    List<Long> expected =
        offsets.stream().filter(offset -> offset >= first && offset < from + length).toList();
    return StoreCost.of(
        clusters.store(),
        () ->
            assertThat(files.getBlockLocations(path, from, length).getLocatedBlocks())
                .extracting(LocatedBlock::getStartOffset)
                .isEqualTo(expected));
  }
}
