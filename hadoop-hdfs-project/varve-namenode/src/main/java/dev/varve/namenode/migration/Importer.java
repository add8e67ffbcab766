package dev.varve.namenode.migration;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.Row;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.InheritedBlocks;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.migration.rows.ImageBlock;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.snapshot.Snapshots;
import dev.varve.namenode.snapshot.rows.SnapshotCounter;
import java.io.Closeable;
import java.io.IOException;
import java.nio.file.Path;
import java.util.ArrayList;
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
public final class Importer implements Closeable {
  /** Receives the progress of the import. It is called for every inode. */
  public interface Listener {
    void reached(String phase, long done, long total);
  }

  /**
   * What was imported.
   *
   * @param leftBehind descriptions of what is in the fsimage but was not imported, such as "3 cache
   *     pools"
   */
  public record Summary(long inodes, long blocks, long snapshots, List<String> leftBehind) {}

  private interface InodeVisitor {
    void visit(InodeHistory inode) throws IOException;
  }

  private static final int BLOCKS_PER_TRANSACTION = 1_000;

  private final Configuration conf;
  private final Listener listener;
  private final ImageDirectory source;
  private final Scratch scratch;
  private Image image = new Image();

  public Importer(Configuration conf, Path imageDirectory, Listener listener) throws IOException {
    this.conf = conf;
    this.listener = listener;
    this.source = ImageDirectory.open(imageDirectory);
    this.scratch =
        new Scratch(Path.of(conf.get("hadoop.tmp.dir", System.getProperty("java.io.tmpdir"))));
  }

  public FileSystemIdentity identity() {
    return source.identity();
  }

  /**
   * Reads the fsimage, and throws if any inode in it cannot be imported. It writes nothing to the
   * store.
   */
  public void check() throws IOException {
    image = new ImageReader(source.image(), conf, scratch, listener).read();
    new Sightings(scratch, image, listener).find();
    Obstacles obstacles = new Obstacles(scratch, image);
    forEachInode("checking", obstacles::inspect);
    obstacles.refuseIfAny();
  }

  /** Writes a checked image to a store that holds just an empty file system. */
  public Summary write(TransactionRunner runner) throws IOException {
    long snapshots = image.snapshots.values().stream().mapToLong(Map::size).sum();
    Batches batches = new Batches(runner);
    InodeWriter writer = new InodeWriter(scratch, image, batches);
    forEachInode(
        "writing inodes",
        inode -> {
          writer.write(inode);
          if (inode.isLive() && inode.at(Scratch.LIVE).getAttributes().hasQuota()) {
            scratch.put(Scratch.QUOTAS, Key.of(inode.id), Empty.getDefaultInstance());
          }
        });
    batches.put(
        Snapshots.COUNTER,
        Snapshots.COUNTER_KEY,
        SnapshotCounter.newBuilder()
            .setLastId(image.lastSnapshotId)
            .setExisting(snapshots)
            .build());
    batches.flush();
    runner.update(tx -> Namespaces.skipIdsThrough(tx, image.lastInodeId));
    InheritedBlocks inherited = new InheritedBlocks(conf, runner, identity().blockPoolId());
    long blocks = writeBlocks(inherited);
    QuotaImport quotas = new QuotaImport(conf, runner);
    quotas.adoptRoots();
    scratch.forEachGroup(Scratch.QUOTAS, (directory, rows) -> quotas.adopt(directory));
    return new Summary(image.inodes, blocks, snapshots, image.leftBehind);
  }

  @Override
  public void close() throws IOException {
    scratch.close();
  }

  private long writeBlocks(InheritedBlocks inherited) throws IOException {
    scratch.flush();
    inherited.skipThrough(image.lastBlockId, image.lastStamp);
    List<InheritedBlocks.Inherited> batch = new ArrayList<>();
    AtomicLong count = new AtomicLong();
    scratch.forEachGroup(
        Scratch.BLOCKS,
        (id, references) -> {
          ImageBlock block =
              references.stream()
                  .map(Row::value)
                  .max(
                      Comparator.comparingLong(ImageBlock::getStamp)
                          .thenComparingLong(ImageBlock::getLength))
                  .orElseThrow();
          batch.add(
              new InheritedBlocks.Inherited(
                  new Block(id, block.getLength(), block.getStamp()),
                  block.getStoragePolicy(),
                  references.stream().anyMatch(row -> row.value().getSealed()),
                  references.stream().map(row -> row.value().getReplication()).toList()));
          listener.reached("writing blocks", count.incrementAndGet(), 0);
          if (batch.size() == BLOCKS_PER_TRANSACTION) {
            inherited.add(batch);
            batch.clear();
          }
        });
    inherited.add(batch);
    return count.get();
  }

  private void forEachInode(String phase, InodeVisitor visitor) throws IOException {
    AtomicLong done = new AtomicLong();
    scratch.forEachGroup(
        Scratch.VERSIONS,
        (id, versions) -> {
          visitor.visit(new InodeHistory(scratch, id, versions));
          listener.reached(phase, done.incrementAndGet(), image.inodes);
        });
  }
}
