package dev.varve.bench.cluster;

import com.google.common.base.Strings;
import java.util.Random;
import java.util.stream.IntStream;
import org.apache.hadoop.hdfs.protocol.Block;

/**
 * Numbers the directories, files and blocks of the image, each from 0. The directories take turns
 * beneath three top directories, so that deleting one of those deletes a third of the blocks.
 */
record ImageLayout(int files) {
  static final int BLOCKS_PER_FILE = 3;
  static final int REPLICATION = 3;
  static final int TOP_DIRECTORIES = 3;
  static final long BLOCK_SIZE = 128 << 20;

  private static final long FIRST_BLOCK_ID = (1 << 30) + 1;
  private static final long FIRST_STAMP = 1_001;

  static long blockId(int block) {
    return FIRST_BLOCK_ID + block;
  }

  static long stamp(int block) {
    return FIRST_STAMP + block;
  }

  static Block block(int block) {
    return new Block(blockId(block), BLOCK_SIZE, stamp(block));
  }

  /** The number of the block with this id, or -1 if it is not in the image. */
  int numberOf(long blockId) {
    long number = blockId - FIRST_BLOCK_ID;
    return number >= 0 && number < blocks() ? (int) number : -1;
  }

  int blocks() {
    return files * BLOCKS_PER_FILE;
  }

  int directories() {
    return (files - 1) / filesPerDirectory() + 1;
  }

  IntStream directoriesIn(int top) {
    return IntStream.range(0, directories())
        .filter(directory -> directory % TOP_DIRECTORIES == top);
  }

  IntStream filesIn(int directory) {
    return IntStream.range(
        directory * filesPerDirectory(), Math.min(files, (directory + 1) * filesPerDirectory()));
  }

  static IntStream blocksOf(int file) {
    return IntStream.range(file * BLOCKS_PER_FILE, (file + 1) * BLOCKS_PER_FILE);
  }

  /** Whether no scenario deletes the file. They delete only beneath the first top directory. */
  boolean isPermanent(int file) {
    return file / filesPerDirectory() % TOP_DIRECTORIES != 0;
  }

  IntStream randomPermanentFiles(Random random) {
    return random.ints(0, files).filter(this::isPermanent);
  }

  /** Names have one length, so that their order is that of their numbers. */
  static String name(int number) {
    return Strings.padStart(Integer.toString(number), 9, '0');
  }

  static String topPath(int top) {
    return "/" + name(top);
  }

  static String directoryPath(int directory) {
    return topPath(directory % TOP_DIRECTORIES) + "/" + name(directory);
  }

  String filePath(int file) {
    return directoryPath(file / filesPerDirectory()) + "/" + name(file);
  }

  private int filesPerDirectory() {
    return Math.min(1_000, files / 30);
  }
}
