package dev.varve.bench;

import static java.util.Objects.requireNonNull;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.client.Job;
import dev.varve.client.SnapshotAdmin;
import java.io.IOException;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicReference;
import java.util.stream.IntStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.protocol.SnapshotStatus;

/**
 * Times listing, snapshots, rollback, clone, restart and deletion on one directory of very many
 * files. Both systems start from the same image and take turns at each step; Varve's background
 * jobs end before Apache's turn.
 */
final class LargeDirectory {
  private static final String LARGE = "/large";
  private static final String CLONE = "/clone";
  private static final String SNAPSHOT = "s";
  private static final int REPEATS = 3;
  private static final int SNAPSHOTS_TIMED = 15;
  private static final int FEW_CHANGES = 1_000;

  /** With a million files there are 202,500 changes. */
  private static final double GROUPS_PER_FILE = 0.0225;

  private final Cluster varve;
  private final Cluster apache;
  private final Report report;
  private final int files;
  private final int calls;

  private LargeDirectory(Settings settings, Cluster varve, Cluster apache, Report report) {
    this.varve = varve;
    this.apache = apache;
    this.report = report;
    this.files = settings.files();
    this.calls = settings.calls();
  }

  static void run(Settings settings, Report report) throws Exception {
    var scratch = Files.createTempDirectory(settings.directory(), "image");
    var image = Images.ofOneDirectory(scratch, LARGE, settings.files());
    try (Cluster varve = Cluster.varveFrom(settings, image);
        Cluster apache = Cluster.apacheFrom(settings, image)) {
      report.table(
          "A directory of " + Report.count(settings.files()) + " files",
          "Work",
          "Varve",
          "Apache",
          "Ratio");
      new LargeDirectory(settings, varve, apache, report).measure();
    } finally {
      MoreFiles.deleteRecursively(scratch, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }

  private void measure() throws IOException {
    both("Restart, until the first answer", LargeDirectory::restart);
    Figure creates = both("Create and close, per second", this::createRate);
    takeSnapshots();
    both("List", this::list);
    double secondsToChange = changeAndList();
    both("Longest wait of an unrelated call, when idle", LargeDirectory::idle);
    both("Longest wait during the diff", LargeDirectory::diff);
    rollBack(secondsToChange);
    cloneOnce(creates);
    both("Longest wait during the deletion of the snapshots", LargeDirectory::deleteSnapshots);
    ours("Roll back 1,000 changes among a hundredth of the files", this::rollBackInSmallTree);
    ours("Roll back 1,000 changes among all", cluster -> rollBackFewChanges(CLONE, files));
    ours("Peak memory, on a 512 MB heap", cluster -> Figure.ofText(cluster.peakMemory()));
    ours("Restart after all that", LargeDirectory::restart);
    growTenfold();
    both("Rename the directory", LargeDirectory::rename);
    both("Delete the directory", LargeDirectory::delete);
  }

  private Figure createRate(Cluster cluster) throws Exception {
    Changes.fill(cluster, "/warm", calls);
    return Figure.ofCount(Changes.fill(cluster, "/timed", calls / 2).rate());
  }

  private void takeSnapshots() throws IOException {
    both(
        "Take a snapshot of 1,000 files",
        cluster -> {
          Changes.fill(cluster, "/thousand", 1_000);
          SnapshotCosts.takeMany(cluster, "/empty", calls / 20);
          return Figure.ofTime(SnapshotCosts.takeMany(cluster, "/thousand", SNAPSHOTS_TIMED));
        });
    both(
        "Take a snapshot of all",
        cluster -> {
          double seconds = SnapshotCosts.takeMany(cluster, LARGE, SNAPSHOTS_TIMED);
          deleteAllSnapshots(cluster);
          cluster.files(0).createSnapshot(LARGE, SNAPSHOT);
          return Figure.ofTime(seconds);
        });
  }

  private Figure list(Cluster cluster) throws IOException {
    Samples seconds = new Samples();
    for (int i = -Rates.WARM_UP_ROUNDS; i < REPEATS; i++) {
      Paging.Result listing = Paging.list(cluster.files(0), LARGE);
      if (!listing.isWhole()) {
        return listing.figure();
      }
      Workload.require(listing.entries() == files);
      if (i >= 0) {
        seconds.add(listing.seconds());
      }
    }
    return Figure.ofTime(seconds.median());
  }

  /** Returns the seconds that Varve took to make the changes. */
  private double changeAndList() throws IOException {
    int groups = (int) (files * GROUPS_PER_FILE);
    double seconds = 0;
    int made = 0;
    for (int until : List.of(groups / 9, groups)) {
      int from = made;
      seconds +=
          both(
                  "Make " + Report.count((until - from) * Changes.PER_GROUP) + " changes",
                  cluster ->
                      Figure.ofTime(new Changes(cluster, LARGE, files, groups).make(from, until)))
              .value();
      both(
          "List the snapshot after " + Report.count(until * Changes.PER_GROUP) + " changes",
          this::listSnapshot);
      made = until;
    }
    return seconds;
  }

  /** Lists the snapshot and the live directory alternately, to compare their times. */
  private Figure listSnapshot(Cluster cluster) throws IOException {
    Samples then = new Samples();
    Samples now = new Samples();
    for (int i = 0; i < REPEATS; i++) {
      Paging.Result listing = Paging.list(cluster.files(0), LARGE + "/.snapshot/" + SNAPSHOT);
      if (!listing.isWhole()) {
        return listing.figure();
      }
      Workload.require(listing.entries() == files);
      then.add(listing.seconds());
      now.add(Paging.list(cluster.files(0), LARGE).seconds());
    }
    return Figure.ofTime(then.median())
        .noting(Report.ratio(then.median() / now.median()) + " the live listing");
  }

  private static Figure idle(Cluster cluster) throws Exception {
    return Bystander.watch(cluster, () -> Thread.sleep(3_000)).figure();
  }

  private static Figure diff(Cluster cluster) throws Exception {
    cluster.files(0).createSnapshot(LARGE, "later");
    AtomicReference<Paging.Result> diff = new AtomicReference<>();
    Bystander.Seen seen =
        Bystander.watch(
            cluster, () -> diff.set(Paging.diff(cluster.files(0), LARGE, SNAPSHOT, "later")));
    cluster.files(0).deleteSnapshot(LARGE, "later");
    return Figure.ofTime(seen.longestWait())
        .noting("it took " + requireNonNull(diff.get()).figure().text());
  }

  private void rollBack(double secondsToChange) throws IOException {
    ours(
        "Longest wait during the rollback",
        cluster -> {
          Bystander.Seen seen = Bystander.watch(cluster, () -> rollBack(LARGE));
          return seen.figure()
              .noting(Report.ratio(secondsToChange / seen.seconds()) + " as fast as the changes");
        });
  }

  private void cloneOnce(Figure creates) throws IOException {
    ours(
        "Longest wait during a clone",
        cluster -> {
          Bystander.Seen seen = Bystander.watch(cluster, () -> clone(LARGE, List.of(CLONE)));
          return seen.figure()
              .noting(Report.ratio(files / seen.seconds() / creates.value()) + " the create rate");
        });
  }

  /** On Varve, this includes the backup snapshot that the rollback took. */
  private static Figure deleteSnapshots(Cluster cluster) throws Exception {
    return Bystander.watch(cluster, () -> deleteAllSnapshots(cluster)).figure();
  }

  private Figure rollBackInSmallTree(Cluster cluster) throws Exception {
    int size = Math.max(FEW_CHANGES, files / 100);
    Changes.fill(cluster, "/small", size);
    return rollBackFewChanges("/small", size);
  }

  private Figure rollBackFewChanges(String root, int size) throws Exception {
    int groups = FEW_CHANGES / Changes.PER_GROUP;
    varve.files(0).allowSnapshot(root);
    varve.files(0).createSnapshot(root, SNAPSHOT);
    new Changes(varve, root, size, groups).make(0, groups);
    return Figure.timeOf(() -> rollBack(root));
  }

  private void growTenfold() throws IOException {
    List<String> more = IntStream.range(2, 10).mapToObj(number -> CLONE + number).toList();
    ours(
        "Clone eight times at once, to have ten times the files",
        cluster -> Figure.timeOf(() -> clone(CLONE, more)));
    ours("List one of those", cluster -> Paging.list(cluster.files(0), more.get(0)).figure());
    ours("Peak memory with ten times the files", cluster -> Figure.ofText(cluster.peakMemory()));
    ours("Restart with ten times the files", LargeDirectory::restart);
  }

  private static Figure restart(Cluster cluster) throws Exception {
    return Figure.ofTime(cluster.restart());
  }

  /** Timed after a first use, so that loading classes is not what counts. */
  private static Figure rename(Cluster cluster) throws Exception {
    cluster.files(0).disallowSnapshot(LARGE); // Otherwise Apache refuses the rename.
    Workload.require(cluster.files(0).rename("/warm", "/warmer"));
    return Figure.timeOf(() -> Workload.require(cluster.files(0).rename(LARGE, "/renamed")));
  }

  private static Figure delete(Cluster cluster) throws Exception {
    Workload.require(cluster.files(0).delete("/warmer", true));
    cluster.awaitJobs();
    return Figure.timeOf(() -> Workload.require(cluster.files(0).delete("/renamed", true)))
        .noting("jobs then ran for " + Figure.timeOf(cluster::awaitJobs).text());
  }

  private void rollBack(String root) throws IOException {
    try (SnapshotAdmin admin = varve.admin()) {
      admin.startRollback(new Path(root), SNAPSHOT).await();
    }
    requireChildren(
        root, varve.files(0).getFileInfo(root + "/.snapshot/" + SNAPSHOT).getChildrenNum());
  }

  private void clone(String root, List<String> destinations) throws IOException {
    try (SnapshotAdmin admin = varve.admin()) {
      List<Job> jobs = new ArrayList<>();
      for (String destination : destinations) {
        jobs.add(admin.startClone(new Path(root), SNAPSHOT, new Path(destination)));
      }
      for (Job job : jobs) {
        job.await();
      }
    }
    for (String destination : destinations) {
      requireChildren(destination, files);
    }
  }

  private void requireChildren(String directory, int count) throws IOException {
    Workload.require(varve.files(0).getFileInfo(directory).getChildrenNum() == count);
  }

  private static void deleteAllSnapshots(Cluster cluster) throws Exception {
    for (SnapshotStatus snapshot : cluster.files(0).getSnapshotListing(LARGE)) {
      cluster.files(0).deleteSnapshot(LARGE, snapshot.getDirStatus().getLocalName());
    }
    cluster.awaitJobs();
  }

  /** Adds a row, and returns Varve's figure. */
  private Figure both(String work, Figure.Source source) throws IOException {
    Figure ours = attempt(work, source, varve);
    Figure theirs = attempt(work, source, apache);
    report.row(work, ours.text(), theirs.text(), ours.ratioTo(theirs));
    return ours;
  }

  private void ours(String work, Figure.Source source) throws IOException {
    report.row(work, attempt(work, source, varve).text(), "", "");
  }

  private Figure attempt(String work, Figure.Source source, Cluster cluster) {
    try {
      Figure figure = source.of(cluster);
      cluster.awaitJobs();
      return figure;
    } catch (Exception e) {
      report.failure(cluster.name() + ": " + work, e);
      return Figure.ofText("failed");
    }
  }
}
