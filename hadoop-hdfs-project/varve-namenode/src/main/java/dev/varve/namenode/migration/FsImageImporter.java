package dev.varve.namenode.migration;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.BlockImporter;
import dev.varve.namenode.blocks.BlockReferenceIndex;
import dev.varve.namenode.blocks.tables.ExtentId;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.migration.rows.ImageBlock;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.snapshot.SnapshotManager;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicLong;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.Block;

/**
 * Imports the newest fsimage of a stopped Apache NameNode into a store. Call {@link #check}, and
 * then {@link #write}.
 */
public final class FsImageImporter implements Closeable {
  /** Receives the progress of the import. It is called for every inode. */
  public interface ProgressListener {
    void onProgress(String phase, long done, long total);
  }

  /**
   * What was imported.
   *
   * @param skipped descriptions of what is in the fsimage but was not imported, such as "3 cache
   *     pools"
   */
  public record Summary(long inodes, long blocks, long snapshots, List<String> skipped) {}

  private interface InodeVisitor {
    void visit(InodeHistory inode) throws IOException;
  }

  private final Configuration conf;
  private final ProgressListener listener;
  private final NameDirectory source;
  private final ScratchDatabase scratch;
  private ImageMetadata image = new ImageMetadata();

  public FsImageImporter(Configuration conf, Path imageDirectory, ProgressListener listener)
      throws IOException {
    this.conf = conf;
    this.listener = listener;
    this.source = NameDirectory.open(imageDirectory);
    this.scratch =
        new ScratchDatabase(
            Path.of(conf.get("hadoop.tmp.dir", System.getProperty("java.io.tmpdir"))));
  }

  public FileSystemIdentity identity() {
    return source.identity();
  }

  /**
   * Reads the fsimage, and throws if any inode in it cannot be imported. It writes nothing to the
   * store.
   */
  public void check() throws IOException {
    image = new FsImageReader(source.image(), conf, scratch, listener).read();
    new InodeLocator(scratch, image, listener).locateAll();
    UnsupportedInodeFinder unsupported = new UnsupportedInodeFinder(scratch, image);
    forEachInode("checking", unsupported::inspect);
    unsupported.throwIfAny();
  }

  /** Writes a checked image to a store that holds just an empty file system. */
  public Summary write(TransactionRunner runner) throws IOException {
    long snapshots = image.snapshots.values().stream().mapToLong(Map::size).sum();
    BatchWriter batchWriter = new BatchWriter(runner);
    InodeWriter writer = new InodeWriter(scratch, image, batchWriter);
    forEachInode(
        "writing inodes",
        inode -> {
          writer.write(inode);
          if (inode.isLive()
              && inode.versionAt(ScratchDatabase.CURRENT_STATE_ID).getAttributes().hasQuota()) {
            scratch.put(ScratchDatabase.QUOTAS, Key.of(inode.id), Empty.getDefaultInstance());
          }
        });
    batchWriter.put(
        SnapshotManager.COUNTER,
        SnapshotManager.COUNTER_KEY,
        SnapshotCounter.newBuilder()
            .setLastId(image.lastSnapshotId)
            .setExisting(snapshots)
            .build());
    batchWriter.flush();
    runner.update(tx -> NamespaceRunner.skipIdsThrough(tx, image.lastInodeId));
    BlockImporter blockImporter = new BlockImporter(conf, runner, identity().blockPoolId());
    long blocks = writeBlocks(blockImporter, new BatchWriter(runner));
    QuotaImporter quotaImporter = new QuotaImporter(conf, runner);
    quotaImporter.indexSnapshotRoots();
    scratch.forEachPartition(
        ScratchDatabase.QUOTAS, (directory, rows) -> quotaImporter.createCounter(directory));
    return new Summary(image.inodeCount, blocks, snapshots, image.skipped);
  }

  @Override
  public void close() throws IOException {
    scratch.close();
  }

  private long writeBlocks(BlockImporter blockImporter, BatchWriter overflow) throws IOException {
    scratch.flush();
    AtomicLong count = new AtomicLong();
    scratch.forEachPartition(
        ScratchDatabase.BLOCKS,
        (id, references) -> {
          ImageBlock block =
              references.stream()
                  .map(Row::value)
                  .max(
                      Comparator.comparingLong(ImageBlock::getStamp)
                          .thenComparingLong(ImageBlock::getLength))
                  .orElseThrow();
          List<ExtentId> extents = references.stream().map(row -> row.value().getExtent()).toList();
          for (Key key : BlockReferenceIndex.overflowKeys(id, extents)) {
            overflow.put(BlockReferenceIndex.OVERFLOW, key, Empty.getDefaultInstance());
          }
          blockImporter.add(
              new BlockImporter.ImportedBlock(
                  new Block(id, block.getLength(), block.getStamp()),
                  block.getStoragePolicy(),
                  references.stream().anyMatch(row -> row.value().getSealed()),
                  references.stream().map(row -> row.value().getReplication()).toList(),
                  extents));
          listener.onProgress("writing blocks", count.incrementAndGet(), 0);
        });
    overflow.flush();
    blockImporter.finish(image.lastBlockId, image.lastGenerationStamp);
    return count.get();
  }

  private void forEachInode(String phase, InodeVisitor visitor) throws IOException {
    AtomicLong done = new AtomicLong();
    scratch.forEachPartition(
        ScratchDatabase.VERSIONS,
        (id, versions) -> {
          visitor.visit(new InodeHistory(scratch, id, versions));
          listener.onProgress(phase, done.incrementAndGet(), image.inodeCount);
        });
  }
}
