package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.jobs.JobTables;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;

/**
 * The random operations on quotas and storage policies. Only {@link #exceedQuota} sets a limit that
 * can be reached.
 */
final class QuotaOps {
  private static final String QUOTA = "quota";
  private static final String POLICY = "policy";
  private static final long AMPLE = 1_000_000;

  private final ModelState state;
  private final SimulatedCluster cluster;

  QuotaOps(ModelState state) {
    this.state = state;
    this.cluster = state.cluster;
  }

  /**
   * Adds the real name quota and storage policy to the attributes, if the model's inode has them.
   */
  static void readAttributes(
      SimulatedCluster cluster, ModelInode node, String path, Map<String, Object> read)
      throws IOException {
    if (node.attributes.containsKey(POLICY)) {
      read.put(POLICY, cluster.files().getStoragePolicy(path).getName());
    }
    if (hasQuota(node)) {
      read.put(QUOTA, cluster.files().getQuotaUsage(path).getQuota());
    }
  }

  void set() throws IOException {
    boolean shallow = state.random.nextBoolean();
    ModelInode directory = pickDirectory(node -> !shallow || node.path().length() <= 2);
    if (directory != null) {
      long limit = AMPLE + state.random.nextInt(1_000);
      state.log("quota %s %d", directory.path(), limit);
      setNameQuota(directory, limit);
      directory.attributes.put(QUOTA, limit);
    }
  }

  void clear() throws IOException {
    ModelInode directory = pickDirectory(QuotaOps::hasQuota);
    if (directory != null) {
      state.log("clear quota %s", directory.path());
      setNameQuota(directory, HdfsConstants.QUOTA_RESET);
      directory.attributes.remove(QUOTA);
    }
  }

  void setPolicy() throws IOException {
    ModelInode node = state.pick(any -> !state.isAboveRollback(any));
    if (node != null) {
      String policy = state.pick(List.of("HOT", "ONE_SSD", "ALL_SSD"));
      state.log("policy %s %s", node.path(), policy);
      cluster.files().setStoragePolicy(node.path(), policy);
      node.attributes.put(POLICY, policy);
    }
  }

  /** Changes how quotas are kept, in a history that began in the oldest format. */
  void finalizeUpgrade() throws IOException {
    if (!state.isAboveRollback(state.root) && !cluster.files().upgradeStatus()) {
      state.log("finalize the upgrade");
      cluster.files().finalizeUpgrade();
    }
  }

  /** A directory that is exactly full takes no more. */
  void exceedQuota() throws Exception {
    ModelInode directory = pickDirectory(QuotaOps::hasQuota);
    if (directory != null && state.restoring == null) {
      state.log("overdraw %s", directory.path());
      cluster.finishJobs(state.random);
      long used = cluster.files().getQuotaUsage(directory.path()).getFileAndDirectoryCount();
      setNameQuota(directory, used);
      assertThatThrownBy(() -> cluster.mkdirs(directory.childPath("extra")))
          .isInstanceOf(NSQuotaExceededException.class)
          .hasMessageEndingWith("quota=%d file count=%d", used, used + 1);
      setNameQuota(directory, (Long) directory.attributes.get(QUOTA));
    }
  }

  /** Writes would wait for a directory that is to be counted. */
  void finishCounts() throws IOException {
    while (state.hasQuotas && isCounting()) {
      assertThat(cluster.stepAnyJob(state.random)).as("the count goes on").isTrue();
    }
  }

  /** With no job running, counters and summaries must both give what the model works out. */
  void checkUsage() throws IOException {
    ModelQuotaUsage charges = new ModelQuotaUsage(state);
    for (ModelInode node : state.root.subtree().toList()) {
      String path = node.path();
      ContentSummary walked = cluster.files().getContentSummary(path);
      if (state.writers.stream().noneMatch(writer -> writer.file.isWithin(node))) {
        assertThat(walked.getSpaceConsumed())
            .as("space of %s", path)
            .isEqualTo(charges.space(node));
      }
      assertThat(walked.getFileAndDirectoryCount())
          .as("names of %s", path)
          .isEqualTo(charges.names(node));
      assertThat(
              walked.getFileAndDirectoryCount()
                  - walked.getSnapshotFileCount()
                  - walked.getSnapshotDirectoryCount())
          .as("names of %s without snapshots", path)
          .isEqualTo(node.subtree().count());
      if (hasQuota(node)) {
        QuotaUsage counted = cluster.files().getQuotaUsage(path);
        assertThat(figures(counted)).as("the counter of %s", path).isEqualTo(figures(walked));
      } else {
        assertThat(walked.getQuota())
            .as("quota of %s", path)
            .isEqualTo(node.parent == null ? Long.MAX_VALUE : -1);
      }
    }
  }

  private static List<Long> figures(QuotaUsage usage) {
    return List.of(
        usage.getFileAndDirectoryCount(),
        usage.getSpaceConsumed(),
        usage.getTypeConsumed(StorageType.DISK),
        usage.getTypeConsumed(StorageType.SSD));
  }

  private boolean isCounting() throws IOException {
    return cluster
        .runner()
        .read(tx -> JobTables.pageBelow(tx, JobTables.RUNNING, JobTables.BEFORE_FIRST, 1_000))
        .stream()
        .anyMatch(job -> job.getKind().equals("count"));
  }

  private ModelInode pickDirectory(Predicate<ModelInode> test) {
    return state.pick(node -> node.isDirectory && test.test(node));
  }

  private static boolean hasQuota(ModelInode node) {
    return node.attributes.containsKey(QUOTA);
  }

  private void setNameQuota(ModelInode directory, long limit) throws IOException {
    cluster.files().setQuota(directory.path(), limit, HdfsConstants.QUOTA_DONT_SET, null);
  }
}
