package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.Rig;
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
 * The random operations on quotas and storage policies. Limits are out of reach, bar in one move.
 */
final class QuotaMoves {
  private static final String QUOTA = "quota";
  private static final String POLICY = "policy";
  private static final long AMPLE = 1_000_000;

  private final World world;
  private final Rig rig;

  QuotaMoves(World world) {
    this.world = world;
    this.rig = world.rig;
  }

  /** Adds the limit and the policy to what was read of an inode that should have its own. */
  static void readAttributes(Rig rig, ModelNode node, String path, Map<String, Object> read)
      throws IOException {
    if (node.attributes.containsKey(POLICY)) {
      read.put(POLICY, rig.files().getStoragePolicy(path).getName());
    }
    if (hasQuota(node)) {
      read.put(QUOTA, rig.files().getQuotaUsage(path).getQuota());
    }
  }

  void set() throws IOException {
    boolean shallow = world.random.nextBoolean();
    ModelNode directory = pickDirectory(node -> !shallow || node.path().length() <= 2);
    if (directory != null) {
      long limit = AMPLE + world.random.nextInt(1_000);
      world.tell("quota %s %d", directory.path(), limit);
      setNames(directory, limit);
      directory.attributes.put(QUOTA, limit);
    }
  }

  void clear() throws IOException {
    ModelNode directory = pickDirectory(QuotaMoves::hasQuota);
    if (directory != null) {
      world.tell("clear quota %s", directory.path());
      setNames(directory, HdfsConstants.QUOTA_RESET);
      directory.attributes.remove(QUOTA);
    }
  }

  void setPolicy() throws IOException {
    ModelNode node = world.pick(any -> !world.isAboveRollback(any));
    if (node != null) {
      String policy = world.pick(List.of("HOT", "ONE_SSD", "ALL_SSD"));
      world.tell("policy %s %s", node.path(), policy);
      rig.files().setStoragePolicy(node.path(), policy);
      node.attributes.put(POLICY, policy);
    }
  }

  /** Changes how quotas are kept, in a history that began in the oldest format. */
  void finalizeUpgrade() throws IOException {
    if (!world.isAboveRollback(world.root) && !rig.files().upgradeStatus()) {
      world.tell("finalize the upgrade");
      rig.files().finalizeUpgrade();
    }
  }

  /** A directory that is exactly full takes no more. */
  void overdraw() throws Exception {
    ModelNode directory = pickDirectory(QuotaMoves::hasQuota);
    if (directory != null && world.restoring == null) {
      world.tell("overdraw %s", directory.path());
      rig.finishJobs(world.random);
      long used = rig.files().getQuotaUsage(directory.path()).getFileAndDirectoryCount();
      setNames(directory, used);
      assertThatThrownBy(() -> rig.mkdirs(directory.childPath("extra")))
          .isInstanceOf(NSQuotaExceededException.class)
          .hasMessageEndingWith("quota=%d file count=%d", used, used + 1);
      setNames(directory, (Long) directory.attributes.get(QUOTA));
    }
  }

  /** Writes would wait for a directory that is to be counted. */
  void finishCounts() throws IOException {
    while (world.hasQuotas && isCounting()) {
      assertThat(rig.stepAnyJob(world.random)).as("the count goes on").isTrue();
    }
  }

  /** With no job running, counters and summaries must both give what the model works out. */
  void audit() throws IOException {
    ModelCharges charges = new ModelCharges(world);
    for (ModelNode node : world.root.subtree().toList()) {
      String path = node.path();
      ContentSummary walked = rig.files().getContentSummary(path);
      if (world.writers.stream().noneMatch(writer -> writer.file.isWithin(node))) {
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
        QuotaUsage counted = rig.files().getQuotaUsage(path);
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
    return rig
        .runner()
        .read(tx -> JobTables.below(tx, JobTables.RUNNING, JobTables.START, 1_000))
        .stream()
        .anyMatch(job -> job.getKind().equals("count"));
  }

  private ModelNode pickDirectory(Predicate<ModelNode> test) {
    return world.pick(node -> node.isDirectory && test.test(node));
  }

  private static boolean hasQuota(ModelNode node) {
    return node.attributes.containsKey(QUOTA);
  }

  private void setNames(ModelNode directory, long limit) throws IOException {
    rig.files().setQuota(directory.path(), limit, HdfsConstants.QUOTA_DONT_SET, null);
  }
}
