package dev.varve.tools.admin;

import static dev.varve.tools.admin.SharedClusterRule.BLOCK;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.common.primitives.Bytes;
import com.google.protobuf.ByteString;
import dev.varve.dal.Await;
import dev.varve.dal.TestThreads;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.blocks.tables.BlockPhase;
import java.io.IOException;
import java.io.OutputStream;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileChecksum;
import org.apache.hadoop.hdfs.client.HdfsDataOutputStream;
import org.apache.hadoop.hdfs.client.HdfsDataOutputStream.SyncFlag;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.junit.Rule;
import org.junit.Test;

/** The bytes that snapshots, clones and rollbacks leave on real DataNodes. */
public class SnapshotDataTest {
  /** Ends in the middle of a block, and of a checksum. */
  private static final int ODD = BLOCK + 1_000;

  @Rule public final SharedClusterRule sharedCluster = new SharedClusterRule();

  /** All that must never change in a snapshot's file. */
  private record Frozen(long length, ByteString bytes, FileChecksum checksum) {}

  @Test
  public void singleFileIsSnapshottedClonedAndRolledBack() throws Exception {
    sharedCluster.write("f", ODD);
    Frozen before = state("f");
    sharedCluster.snapshot("create ~/f s");
    sharedCluster.fs.truncate(sharedCluster.path("f"), 10);
    sharedCluster.append("f", ODD);

    assertThat(state("f/.snapshot/s")).isEqualTo(before);
    assertThat(sharedCluster.snapshot("diff ~/f s")).isEqualTo("M\t.\n");
    assertThatThrownBy(() -> sharedCluster.fs.delete(sharedCluster.path("f"), false))
        .hasMessageContaining("already has snapshots");

    sharedCluster.snapshot("clone ~/f s ~/copy");
    sharedCluster.snapshot("rollback ~/f s");
    assertThat(List.of(state("copy"), state("f"))).containsOnly(before);
  }

  @Test
  public void openFileIsFrozenWithAllThatWasFlushed() throws Exception {
    Frozen synced;
    try (HdfsDataOutputStream out =
        (HdfsDataOutputStream) sharedCluster.fs.create(sharedCluster.path("r/f"))) {
      byte[] first = sharedCluster.write(out, ODD);
      out.hsync();
      sharedCluster.snapshot("create ~/r first");
      byte[] written = Bytes.concat(first, sharedCluster.write(out, 100));
      out.hflush();
      sharedCluster.snapshot("create ~/r flushed");

      assertThat(sharedCluster.read("r/.snapshot/first/f")).isEqualTo(first);
      synced = state("r/.snapshot/flushed/f");
      assertThat(synced.bytes.toByteArray()).isEqualTo(written);

      sharedCluster.write(out, 300);
      out.hflush();
      assertThat(state("r/.snapshot/flushed/f")).isEqualTo(synced);
    }
    assertThat(state("r/.snapshot/flushed/f")).isEqualTo(synced);

    sharedCluster.append("r/f", ODD);
    assertThat(state("r/.snapshot/flushed/f")).isEqualTo(synced);

    sharedCluster.fs.delete(sharedCluster.path("r/f"), false);
    assertThat(state("r/.snapshot/flushed/f")).isEqualTo(synced);
  }

  @Test
  public void openFileStaysFrozenThroughLeaseRecoveryAndDeletion() throws Exception {
    Map<String, Frozen> frozen = new HashMap<>();
    Map<String, byte[]> flushed = new HashMap<>();
    Map<String, HdfsDataOutputStream> streams = new HashMap<>();
    for (String name : List.of("recovered", "deleted")) {
      streams.put(name, openWithOwnClient("r/" + name));
      flushed.put(name, sharedCluster.write(streams.get(name), ODD));
      streams.get(name).hflush();
      frozen.put(name, stateOfNewFile(flushed.get(name)));
    }
    sharedCluster.snapshot("create ~/r s");
    for (String name : streams.keySet()) {
      flushed.merge(name, sharedCluster.write(streams.get(name), 700), Bytes::concat);
      streams.get(name).hflush();
    }

    Await.until(
        "the lease is recovered",
        () -> sharedCluster.fs.recoverLease(sharedCluster.path("r/recovered")));
    sharedCluster.fs.delete(sharedCluster.path("r/deleted"), false);
    awaitRecoveryOf("r/.snapshot/s/deleted");

    assertThat(sharedCluster.read("r/recovered")).isEqualTo(flushed.get("recovered"));
    for (String name : frozen.keySet()) {
      assertThat(state("r/.snapshot/s/" + name)).as(name).isEqualTo(frozen.get(name));
    }
  }

  @Test
  public void shortFirstBlockOfSeveralNeverGrows() throws Exception {
    sharedCluster.write("r/f", 1_000);
    try (FSDataOutputStream out = sharedCluster.fs.append(sharedCluster.path("r/f"), true)) {
      out.write(new byte[1_000]);
    }
    Frozen before = state("r/f");
    sharedCluster.snapshot("create ~/r s");
    sharedCluster.fs.truncate(sharedCluster.path("r/f"), 1_000);
    sharedCluster.append("r/f", 2_000);

    assertThat(state("r/.snapshot/s/f")).isEqualTo(before);
  }

  @Test
  public void appendAtTheEndOfSharedBlockGrowsItInPlace() throws Exception {
    byte[] first = sharedCluster.write("r/f", ODD);
    Frozen before = state("r/f");
    sharedCluster.snapshot("create ~/r s");

    byte[] more = sharedCluster.append("r/f", 50);

    assertThat(blocks("r/f")).isEqualTo(blocks("r/.snapshot/s/f"));
    assertThat(sharedCluster.read("r/f")).isEqualTo(Bytes.concat(first, more));
    assertThat(state("r/.snapshot/s/f")).isEqualTo(before);
  }

  @Test
  public void truncateCopiesNothingAndAppendThenCopiesOneBlock() throws Exception {
    byte[] first = sharedCluster.write("r/f", ODD);
    Frozen before = state("r/f");
    List<Long> shared = blocks("r/f");
    sharedCluster.snapshot("create ~/r s");

    assertThat(sharedCluster.fs.truncate(sharedCluster.path("r/f"), ODD - 300)).isTrue();
    assertThat(blocks("r/f")).isEqualTo(shared);
    byte[] more = sharedCluster.append("r/f", 50);

    assertThat(blocks("r/f")).hasSize(2).startsWith(shared.get(0)).doesNotContain(shared.get(1));
    assertThat(state("r/f"))
        .isEqualTo(stateOfNewFile(Bytes.concat(Arrays.copyOf(first, ODD - 300), more)));
    assertThat(state("r/.snapshot/s/f")).isEqualTo(before);
  }

  @Test
  public void appendToBlockThatAnotherFileIsWritingStartsNewOne() throws Exception {
    // A block that a clone shares grows in place only if it ends on a chunk boundary.
    byte[] first = sharedCluster.write("r/f", BLOCK + 1_024);
    List<Long> shared = blocks("r/f");
    sharedCluster.snapshot("create ~/r s");
    sharedCluster.snapshot("clone ~/r s ~/copy");

    byte[] ofSource;
    byte[] ofClone;
    try (FSDataOutputStream source = sharedCluster.fs.append(sharedCluster.path("r/f"))) {
      ofSource = sharedCluster.write(source, 70);
      source.hflush();
      ofClone = sharedCluster.append("copy/f", BLOCK);
    }

    assertThat(blocks("r/f")).isEqualTo(shared);
    assertThat(blocks("copy/f")).hasSize(3).containsAll(shared);
    assertThat(sharedCluster.read("r/f")).isEqualTo(Bytes.concat(first, ofSource));
    assertThat(sharedCluster.read("copy/f")).isEqualTo(Bytes.concat(first, ofClone));
  }

  @Test
  public void sourceAndClonesAreAppendedToAtTheSameMoment() throws Exception {
    byte[] first = sharedCluster.write("f0", ODD);
    Frozen before = state("f0");
    sharedCluster.snapshot("create ~/f0 s");
    sharedCluster.snapshot("clone ~/f0 s ~/f1");
    sharedCluster.snapshot("clone ~/f0 s ~/f2");

    TestThreads.runConcurrently(
        3,
        thread -> {
          byte[] expected = first;
          for (int round = 0; round < 3; round++) {
            expected = Bytes.concat(expected, sharedCluster.append("f" + thread, 1_500 + thread));
            assertThat(sharedCluster.read("f" + thread)).isEqualTo(expected);
          }
        });

    assertThat(state("f0/.snapshot/s")).isEqualTo(before);
  }

  @Test
  public void blockHasTheHighestReplicationThatAnyoneAsksFor() throws Exception {
    sharedCluster.write("r/f", 100);
    long block = blocks("r/f").get(0);
    sharedCluster.fs.setReplication(sharedCluster.path("r/f"), (short) 3);
    sharedCluster.snapshot("create ~/r s");
    sharedCluster.fs.setReplication(sharedCluster.path("r/f"), (short) 1);

    Await.until("three DataNodes have the block", () -> copiesOf(block) == 3);
    assertThat(details(block).replication()).isEqualTo(3);
    assertThat(
            sharedCluster.fs.getFileStatus(sharedCluster.path("r/.snapshot/s/f")).getReplication())
        .isEqualTo((short) 3);

    sharedCluster.snapshot("delete ~/r s");
    Await.until("one DataNode has the block", () -> copiesOf(block) == 1);
  }

  @Test
  public void rollbackTakesOpenFilesBackToHalfFilledBlocks() throws Exception {
    HdfsDataOutputStream out = openWithOwnClient("r/open");
    byte[] reported = sharedCluster.write(out, ODD);
    out.hsync(EnumSet.of(SyncFlag.UPDATE_LENGTH));
    byte[] closed = sharedCluster.write("r/closed", 700);
    sharedCluster.snapshot("create ~/r s");
    byte[] later = sharedCluster.write(out, 900);
    out.hsync(EnumSet.of(SyncFlag.UPDATE_LENGTH));
    sharedCluster.append("r/closed", 200);
    HdfsDataOutputStream newer = openWithOwnClient("r/newer");
    sharedCluster.write(newer, 10);
    newer.hflush();

    String backup = sharedCluster.json("rollback ~/r s").get("backupName").asText();

    assertThat(sharedCluster.snapshot("diff ~/r s")).isEmpty();
    assertThat(sharedCluster.fs.isFileClosed(sharedCluster.path("r/open"))).isTrue();
    assertThat(sharedCluster.read("r/open")).isEqualTo(reported);
    awaitRecoveryOf("r/open");
    assertThat(state("r/open")).isEqualTo(stateOfNewFile(reported));
    assertThatThrownBy(out::close).isInstanceOf(IOException.class);
    assertThatThrownBy(newer::close).isInstanceOf(IOException.class);

    byte[] afterOpen = sharedCluster.append("r/open", 333);
    byte[] afterClosed = sharedCluster.append("r/closed", 333);
    assertThat(sharedCluster.read("r/open")).isEqualTo(Bytes.concat(reported, afterOpen));
    assertThat(sharedCluster.read("r/closed")).isEqualTo(Bytes.concat(closed, afterClosed));
    assertThat(sharedCluster.read("r/.snapshot/" + backup + "/open"))
        .isEqualTo(Bytes.concat(reported, later));
  }

  @Test
  public void backupOfARollbackHasEverySyncedByte() throws Exception {
    sharedCluster.fs.mkdirs(sharedCluster.path("r"));
    sharedCluster.snapshot("create ~/r empty");
    HdfsDataOutputStream out = openWithOwnClient("r/log");
    byte[] synced = new byte[0];
    for (int i = 0; i < 5; i++) {
      synced = Bytes.concat(synced, sharedCluster.write(out, 1_000));
      out.hsync();
    }

    String backup = sharedCluster.json("rollback ~/r empty").get("backupName").asText();
    sharedCluster.snapshot("rollback ~/r " + backup);

    assertThat(sharedCluster.read("r/log")).isEqualTo(synced);
  }

  /** A stream that the test may leave open without troubling the shared client. */
  private HdfsDataOutputStream openWithOwnClient(String file) throws IOException {
    return (HdfsDataOutputStream) sharedCluster.cluster.fs(1).create(sharedCluster.path(file));
  }

  /** A DataNode refuses a checksum while a recovery gives the block a new generation stamp. */
  private void awaitRecoveryOf(String file) throws Exception {
    long last = Iterables.getLast(blocks(file));
    Await.until("the block is at rest", () -> details(last).phase() == BlockPhase.AT_REST);
  }

  private Frozen state(String file) throws IOException {
    return new Frozen(
        sharedCluster.fs.getFileStatus(sharedCluster.path(file)).getLen(),
        ByteString.copyFrom(sharedCluster.read(file)),
        sharedCluster.fs.getFileChecksum(sharedCluster.path(file)));
  }

  private Frozen stateOfNewFile(byte[] bytes) throws IOException {
    try (OutputStream out = sharedCluster.fs.create(sharedCluster.path("reference"))) {
      out.write(bytes);
    }
    return state("reference");
  }

  /** As a listing has them, which unlike a read has nothing copied. */
  private List<Long> blocks(String file) throws IOException {
    return sharedCluster
        .fs
        .getClient()
        .getLocatedFileInfo(sharedCluster.path(file).toString(), false)
        .getLocatedBlocks()
        .getLocatedBlocks()
        .stream()
        .map(block -> block.getBlock().getBlockId())
        .toList();
  }

  private BlockInspector.BlockDetails details(long block) throws IOException {
    return sharedCluster
        .cluster
        .nameNode(0)
        .blockService()
        .inspector()
        .lookUp(List.of(block))
        .get(block);
  }

  private int copiesOf(long block) throws IOException {
    String pool = sharedCluster.cluster.nameNode(0).identity().blockPoolId();
    int copies = 0;
    for (int i = 0; i < 3; i++) {
      copies +=
          sharedCluster.cluster.dataNode(i).getFSDataset().contains(new ExtendedBlock(pool, block))
              ? 1
              : 0;
    }
    return copies;
  }
}
