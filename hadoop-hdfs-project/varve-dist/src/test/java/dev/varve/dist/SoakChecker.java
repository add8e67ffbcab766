package dev.varve.dist;

import static java.util.Objects.requireNonNullElse;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.HashMultiset;
import com.google.common.collect.Multiset;
import com.google.common.collect.Sets;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotAdmin;
import dev.varve.dal.Await;
import java.io.File;
import java.io.IOException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.LocatedFileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.RemoteIterator;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.HdfsLocatedFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.SnapshottableDirectoryStatus;

/** Checks the files, snapshots and replicas once the faults and the clients have stopped. */
final class SoakChecker {
  private static final Pattern REPLICA = Pattern.compile("blk_(-?\\d+)");

  private final ProcessCluster cluster;
  private final DistributedFileSystem fs;
  private final SnapshotAdmin admin;

  SoakChecker(ProcessCluster cluster, DistributedFileSystem fs, SnapshotAdmin admin) {
    this.cluster = cluster;
    this.fs = fs;
    this.admin = admin;
  }

  void check(SoakLoad load) throws Exception {
    awaitNone("running jobs", this::runningJobs);
    for (DirectoryModel model : load.models()) {
      Optional<Path> file = model.openFile();
      if (file.isPresent() && fs.exists(file.get())) {
        SoakOperations.recoverLease(fs, file.get());
      }
    }
    Soak.log("Reading every file and snapshot");
    for (DirectoryModel model : load.models()) {
      model.checkAll(fs);
    }
    load.checkSharedSnapshots(fs);
    checkStorage();

    Soak.log("Deleting everything");
    for (Path snapshot : snapshots()) {
      fs.deleteSnapshot(snapshot.getParent().getParent(), snapshot.getName());
    }
    assertThat(fs.delete(SoakLoad.TOP, true)).isTrue();
    checkStorage();
  }

  private void checkStorage() throws Exception {
    awaitNone("running jobs", this::runningJobs);
    Map<Long, Path> seen = new HashMap<>();
    collectBlocks(new Path("/"), seen);
    for (Path snapshot : snapshots()) {
      collectBlocks(snapshot, seen);
    }
    Soak.log("Waiting until the DataNodes hold just the %d blocks in use", seen.size());
    awaitNone("blocks with too few or too many replicas", () -> wrongCounts(seen));
    cluster.verify();
  }

  private List<String> runningJobs() throws IOException {
    List<String> running = new ArrayList<>();
    for (RemoteIterator<JobStatus> jobs = admin.jobs(); jobs.hasNext(); ) {
      JobStatus job = jobs.next();
      assertThat(job.failure()).as("the failure of %s", job).isEmpty();
      if (job.state() == JobStatus.State.RUNNING) {
        running.add(job.toString());
      }
    }
    return running;
  }

  private List<Path> snapshots() throws IOException {
    List<Path> snapshots = new ArrayList<>();
    for (SnapshottableDirectoryStatus root :
        requireNonNullElse(fs.getSnapshottableDirListing(), new SnapshottableDirectoryStatus[0])) {
      for (FileStatus snapshot :
          fs.listStatus(new Path(root.getFullPath(), DirectoryModel.SNAPSHOTS))) {
        snapshots.add(snapshot.getPath());
      }
    }
    return snapshots;
  }

  private void collectBlocks(Path directory, Map<Long, Path> seen) throws IOException {
    for (RemoteIterator<LocatedFileStatus> files = fs.listFiles(directory, true);
        files.hasNext(); ) {
      HdfsLocatedFileStatus file = (HdfsLocatedFileStatus) files.next();
      for (LocatedBlock block : file.getLocatedBlocks().getLocatedBlocks()) {
        seen.putIfAbsent(block.getBlock().getBlockId(), file.getPath());
      }
    }
  }

  /** Judges by the DataNodes' directories, not by what a NameNode believes. */
  private List<String> wrongCounts(Map<Long, Path> seen) {
    Multiset<Long> replicas = HashMultiset.create();
    cluster.dataDirectories().forEach(directory -> collectReplicas(directory.toFile(), replicas));
    return Sets.union(seen.keySet(), replicas.elementSet()).stream()
        .filter(id -> replicas.count(id) != (seen.containsKey(id) ? Soak.REPLICATION : 0))
        .map(
            id ->
                "blk_%d of %s has %d"
                    .formatted(id, Objects.toString(seen.get(id), "no file"), replicas.count(id)))
        .toList();
  }

  /** Unlike {@code Files.walk}, this tolerates files that vanish meanwhile. */
  private static void collectReplicas(File file, Multiset<Long> replicas) {
    Matcher name = REPLICA.matcher(file.getName());
    if (name.matches()) {
      replicas.add(Long.parseLong(name.group(1)));
    }
    for (File child : requireNonNullElse(file.listFiles(), new File[0])) {
      collectReplicas(child, replicas);
    }
  }

  private static void awaitNone(String what, Callable<List<String>> offenders) throws Exception {
    try {
      Await.until("there are no " + what, () -> offenders.call().isEmpty());
    } catch (AssertionError gaveUp) {
      throw new AssertionError(gaveUp.getMessage() + ": " + offenders.call(), gaveUp);
    }
  }
}
