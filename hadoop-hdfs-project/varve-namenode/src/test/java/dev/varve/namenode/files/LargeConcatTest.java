package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Await;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.FutureTask;
import java.util.stream.IntStream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.QuotaByStorageTypeExceededException;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Concats that are too large for one transaction. The model test covers small ones. */
public class LargeConcatTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private SimulatedCluster cluster;

  @Before
  public void start() throws IOException {
    cluster = clusters.stepped();
  }

  @Test
  public void tenThousandBlocksAppearAtOnceAndTheSnapshotKeepsTheSources() throws Exception {
    cluster.write("/seed", 1_249, 2);
    cluster.mkdirs("/a");
    List<String> parts = clones("/seed", "/a/part", 16);
    cluster.files().setReplication("/a/part0", (short) 2);
    cluster.snapshots().create("/a", "s");
    Map<String, String> before = SubtreeDump.of(cluster.files(), "/a");
    List<Long> expected =
        Collections.nCopies(16, blocksOf("/seed")).stream().flatMap(List::stream).toList();

    FutureTask<Void> call = startConcat(parts);
    do {
      if (cluster.files().getFileInfo("/a/part0").getLen() != 16 * 1_249) {
        assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(before);
      }
      if (random.nextInt(8) == 0) {
        cluster.replaceNameNode();
      }
    } while (cluster.stepAnyJob(random));
    call.get();

    assertThat(blocksOf("/a/part0")).hasSize(10_000).isEqualTo(expected);
    assertThat(cluster.files().getBlockLocations("/a/part0", 15 * 1_249, 1).get(0).getStartOffset())
        .isEqualTo(15 * 1_249);
    assertThat(cluster.list("/a")).hasSize(1);
    assertThat(SubtreeDump.of(cluster.files(), "/a/.snapshot/s")).isEqualTo(before);
    cluster.snapshots().startRollback("/a", "s", false, false);
    cluster.finishJobs(random);
    assertThat(SubtreeDump.of(cluster.files(), "/a")).isEqualTo(before);
    cluster.files().deleteSnapshot("/a", "s");
    assertNothingLeaks();
  }

  @Test
  public void manySourcesOfOneBlock() throws Exception {
    List<String> parts = smallFiles("/a/part", 1_100);
    List<Long> expected = new ArrayList<>();
    for (String part : parts) {
      expected.addAll(blocksOf(part));
    }

    FutureTask<Void> call = startConcat(parts);
    cluster.finishJobs(random);
    call.get();

    assertThat(blocksOf("/a/part0")).isEqualTo(expected);
    assertThat(cluster.list("/a")).hasSize(1);
    assertNothingLeaks();
  }

  @Test
  public void deletingAnAncestorWaitsForFrozenFiles() throws Exception {
    deleteDuringConcatOf(300);
  }

  @Test
  public void deletingAnAncestorWaitsForTheFrozenDirectory() throws Exception {
    deleteDuringConcatOf(1_100);
  }

  @Test
  public void aSourceThatHasSnapshotsOfItsOwnIsRefused() throws Exception {
    smallFiles("/a/part", 2);
    cluster.snapshots().create("/a/part1", "s");

    assertThatThrownBy(() -> cluster.files().concat("/a/part0", new String[] {"/a/part1"}))
        .isInstanceOf(SnapshotException.class);

    assertThat(cluster.list("/a")).extracting(HdfsFileStatus::getLen).containsExactly(1L, 1L);
  }

  @Test
  public void quotasJudgeTheNetEffectBeforeTheJobStarts() throws Exception {
    List<String> parts = smallFiles("/q/a/part", 300);
    cluster.files().setReplication(parts.get(0), (short) 2);
    limitSpace(599, null);
    assertRefused(parts, DSQuotaExceededException.class);

    limitSpace(600, null);
    cluster.snapshots().create("/q", "s");
    assertRefused(parts, DSQuotaExceededException.class);
    cluster.files().deleteSnapshot("/q", "s");
    cluster.finishJobs(random);

    cluster.files().setStoragePolicy(parts.get(0), "ONE_SSD");
    limitSpace(299, StorageType.SSD);
    assertRefused(parts, QuotaByStorageTypeExceededException.class);

    limitSpace(300, StorageType.SSD);
    FutureTask<Void> call = startConcat(parts);
    cluster.verify(random);
    call.get();
    assertThat(cluster.files().getQuotaUsage("/q").getSpaceConsumed()).isEqualTo(600);
  }

  private void limitSpace(long bytes, StorageType type) throws Exception {
    cluster.files().setQuota("/q", HdfsConstants.QUOTA_DONT_SET, bytes, type);
    cluster.finishJobs(random);
  }

  private void assertRefused(List<String> parts, Class<?> refusal) throws IOException {
    String[] sources = parts.stream().skip(1).toArray(String[]::new);
    assertThatThrownBy(() -> cluster.files().concat(parts.get(0), sources)).isInstanceOf(refusal);
    cluster.assertNoRowsIn(JobTables.RUNNING, SubtreeFreezer.TABLE);
  }

  private void deleteDuringConcatOf(int count) throws Exception {
    FutureTask<Void> call = startConcat(smallFiles("/a/b/part", count));
    assertThat(cluster.files().delete("/a", true)).isTrue();
    cluster.finishJobs(random);
    call.get();
    assertNothingLeaks();
  }

  /** Returns once the call does nothing but wait for its job. */
  private FutureTask<Void> startConcat(List<String> parts) throws Exception {
    ClientProtocol files = cluster.files();
    FutureTask<Void> call =
        new FutureTask<>(
            () -> {
              files.concat(parts.get(0), parts.stream().skip(1).toArray(String[]::new));
              return null;
            });
    Thread caller = new Thread(call);
    caller.start();
    Await.until(
        "the call waits for its job",
        () ->
            Arrays.stream(caller.getStackTrace())
                .anyMatch(frame -> frame.getMethodName().equals("awaitEnd")));
    return call;
  }

  private List<String> smallFiles(String prefix, int count) throws IOException {
    for (int i = 0; i < count; i++) {
      cluster.write(prefix + i, 1, 2);
    }
    return IntStream.range(0, count).mapToObj(i -> prefix + i).toList();
  }

  private List<String> clones(String file, String prefix, int count) throws Exception {
    List<String> paths = IntStream.range(0, count).mapToObj(i -> prefix + i).toList();
    cluster.snapshots().create(file, "seed");
    for (String path : paths) {
      cluster.snapshots().startClone(file, "seed", path);
    }
    cluster.finishJobs(random);
    cluster.files().deleteSnapshot(file, "seed");
    cluster.finishJobs(random);
    return paths;
  }

  private List<Long> blocksOf(String path) throws IOException {
    return cluster.files().getBlockLocations(path, 0, Long.MAX_VALUE).getLocatedBlocks().stream()
        .map(block -> block.getBlock().getBlockId())
        .toList();
  }

  private void assertNothingLeaks() throws Exception {
    for (HdfsFileStatus left : cluster.list("/")) {
      cluster.files().delete(left.getFullName("/"), true);
    }
    cluster.finishJobs(random);
    cluster.assertNoRowsIn(NamespaceTables.EXTENTS, SubtreeFreezer.TABLE, UndoLog.RECORDS);
    cluster.assertDataNodesEventuallyHold(Set.of());
  }
}
