package dev.varve.bench;

import dev.varve.client.Job;
import dev.varve.client.SnapshotAdmin;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.SnapshotStatus;

/** One directory of very many files, through its whole life. */
final class LargeDirectory {
  private static final String LARGE = "/large";
  private static final int LISTINGS = 3;

  /** With a million files there are 202,500 changes. */
  private static final double GROUPS_PER_FILE = 0.0225;

  private final Cluster cluster;
  private final int files;
  private final Map<String, String> figures = new LinkedHashMap<>();
  private double createRate;
  private double secondsToChange;

  private LargeDirectory(Cluster cluster, int files) {
    this.cluster = cluster;
    this.files = files;
  }

  static void run(Settings settings, Report report) throws Exception {
    LargeDirectory theirs;
    try (Cluster apache = Cluster.apache(settings)) {
      theirs = new LargeDirectory(apache, settings.files());
      theirs.fillAndChange(1);
      theirs.restartAndRemove();
    }
    LargeDirectory ours;
    try (Cluster varve = Cluster.varve(settings, 1)) {
      ours = new LargeDirectory(varve, settings.files());
      ours.fillAndChange(LISTINGS);
      ours.rollBackAndClone();
      ours.restartAndRemove();
      ours.growTenfold();
    }
    report.table(
        "A directory of " + Report.count(settings.files()) + " files", "Work", "Varve", "Apache");
    for (Map.Entry<String, String> figure : ours.figures.entrySet()) {
      report.row(
          figure.getKey(), figure.getValue(), theirs.figures.getOrDefault(figure.getKey(), ""));
    }
  }

  private void fillAndChange(int snapshotListings) throws Exception {
    createRate = Changes.fill(cluster, LARGE, files).rate();
    note("Create and close, per second", Report.count(createRate));
    Changes.fill(cluster, "/thousand", 1_000);
    SnapshotCosts.takeMany(cluster, "/warm", 2_000);
    note(
        "Take a snapshot of 1,000 files",
        Report.time(SnapshotCosts.takeMany(cluster, "/thousand", 20)));
    note("Take a snapshot of all", Report.time(SnapshotCosts.takeMany(cluster, LARGE, 20)));
    for (SnapshotStatus snapshot : cluster.files(0).getSnapshotListing(LARGE)) {
      cluster.files(0).deleteSnapshot(LARGE, snapshot.getDirStatus().getLocalName());
    }
    list(LARGE, 1);
    double live = list(LARGE, LISTINGS);
    note("List", Report.time(live));

    cluster.files(0).createSnapshot(LARGE, "s");
    int groups = (int) (files * GROUPS_PER_FILE);
    Changes changes = new Changes(cluster, LARGE, files, groups);
    int made = 0;
    for (int until : List.of(groups / 9, groups)) {
      secondsToChange += changes.make(made, until);
      made = until;
      double seconds = list(LARGE + "/.snapshot/s", snapshotListings);
      note(
          "List the snapshot after " + Report.count(made * Changes.PER_GROUP) + " changes",
          Report.time(seconds) + ", " + Report.ratio(seconds / live) + " the live listing");
    }
    note("Make those changes", Report.time(secondsToChange));
    note(
        "Diff",
        Bystander.watch(
            cluster,
            () ->
                Workload.require(
                    !cluster
                        .fs()
                        .getSnapshotDiffReport(
                            new Path(LARGE),
                            "s",
                            cluster.fs().createSnapshot(new Path(LARGE), "t").getName())
                        .getDiffList()
                        .isEmpty())));
    cluster.files(0).deleteSnapshot(LARGE, "t");
    cluster.awaitJobs();
  }

  private void rollBackAndClone() throws Exception {
    try (SnapshotAdmin admin = cluster.admin()) {
      Bystander.Seen rollback =
          Bystander.watch(cluster, () -> admin.startRollback(new Path(LARGE), "s").await());
      note("Roll back", rollback);
      note(
          "Roll back, against making the changes",
          Report.ratio(secondsToChange / rollback.seconds()) + " as fast");
      cluster.awaitJobs();
      Bystander.Seen clone =
          Bystander.watch(
              cluster, () -> admin.startClone(new Path(LARGE), "s", new Path("/clone0")).await());
      note("Clone", clone);
      note(
          "Clone, against creating",
          Report.ratio(files / clone.seconds() / createRate) + " as fast");

      Changes.fill(cluster, "/hundredth", Math.max(1_000, files / 100));
      rollBackFewChanges(admin, "/hundredth", Math.max(1_000, files / 100));
      rollBackFewChanges(admin, "/clone0", files);
    }
  }

  private void rollBackFewChanges(SnapshotAdmin admin, String directory, int size)
      throws Exception {
    int groups = 1_000 / Changes.PER_GROUP;
    admin.create(new Path(directory), "s");
    new Changes(cluster, directory, size, groups).make(0, groups);
    note(
        "Roll back 1,000 changes among " + Report.count(size) + " files",
        Report.time(
            Samples.secondsFor(() -> admin.startRollback(new Path(directory), "s").await())));
    cluster.awaitJobs();
  }

  private void restartAndRemove() throws Exception {
    note("Restart, until the first answer", Report.time(cluster.restart()));
    list(LARGE, 1);
    note(
        "Delete the snapshot",
        Bystander.watch(
            cluster,
            () -> {
              for (SnapshotStatus snapshot : cluster.files(0).getSnapshotListing(LARGE)) {
                cluster.files(0).deleteSnapshot(LARGE, snapshot.getDirStatus().getLocalName());
              }
              cluster.awaitJobs();
            }));
    note(
        "Rename the directory",
        Report.time(
            Samples.secondsFor(
                () -> Workload.require(cluster.files(0).rename(LARGE, "/renamed")))));
    note(
        "Delete the directory",
        Report.time(
            Samples.secondsFor(() -> Workload.require(cluster.files(0).delete("/renamed", true)))));
    cluster.awaitJobs();
  }

  private void growTenfold() throws Exception {
    try (SnapshotAdmin admin = cluster.admin()) {
      List<Job> clones = new ArrayList<>();
      for (int i = 1; i < 10; i++) {
        clones.add(admin.startClone(new Path("/clone0"), "s", new Path("/clone" + i)));
      }
      for (Job clone : clones) {
        clone.await();
      }
    }
    list("/clone9", 1);
    note("Peak memory with ten times the files, on a 512 MB heap", cluster.peakMemory());
    note("Restart with ten times the files", Report.time(cluster.restart()));
  }

  /** Returns the median seconds. */
  private double list(String directory, int times) throws Exception {
    Samples seconds = new Samples();
    for (int i = 0; i < times; i++) {
      seconds.add(
          Samples.secondsFor(
              () -> {
                DirectoryListing page =
                    cluster.files(0).getListing(directory, HdfsFileStatus.EMPTY_NAME, false);
                int listed = page.getPartialListing().length;
                while (page.hasMore()) {
                  page = cluster.files(0).getListing(directory, page.getLastName(), false);
                  listed += page.getPartialListing().length;
                }
                Workload.require(listed == files || !directory.contains(".snapshot"));
              }));
    }
    return seconds.median();
  }

  private void note(String work, Bystander.Seen seen) {
    note(
        work,
        Report.time(seen.seconds()) + "; others waited at most " + Report.time(seen.longestWait()));
  }

  private void note(String work, String figure) {
    System.out.println(cluster.name() + ": " + work + ": " + figure);
    figures.put(work, figure);
  }
}
