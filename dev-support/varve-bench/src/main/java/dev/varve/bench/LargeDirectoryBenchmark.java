package dev.varve.bench;

import static java.util.Objects.requireNonNull;

import com.google.common.io.MoreFiles;
import com.google.common.io.RecursiveDeleteOption;
import dev.varve.bench.harness.BenchSettings;
import dev.varve.bench.harness.Measurement;
import dev.varve.bench.harness.Report;
import dev.varve.bench.harness.Samples;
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
final class LargeDirectoryBenchmark {
  private static final String LARGE = "/large";
  private static final String CLONE = "/clone";
  private static final String SNAPSHOT = "s";
  private static final int REPEATS = 3;
  private static final int SNAPSHOTS_TIMED = 15;
  private static final int FEW_CHANGES = 1_000;

  /** With a million files there are 202,500 changes. */
  private static final double GROUPS_PER_FILE = 0.0225;

  /** Measures one thing on a cluster. */
  private interface Source {
    Measurement of(BenchCluster cluster) throws Exception;
  }

  private final BenchCluster varve;
  private final BenchCluster apache;
  private final Report report;
  private final int files;
  private final int calls;

  private LargeDirectoryBenchmark(
      BenchSettings settings, BenchCluster varve, BenchCluster apache, Report report) {
    this.varve = varve;
    this.apache = apache;
    this.report = report;
    this.files = settings.files();
    this.calls = settings.calls();
  }

  static void run(BenchSettings settings, Report report) throws Exception {
    var scratch = Files.createTempDirectory(settings.directory(), "image");
    var image = FsImageBuilder.ofOneDirectory(scratch, LARGE, settings.files());
    try (BenchCluster varve = BenchCluster.varveFrom(settings, image);
        BenchCluster apache = BenchCluster.apacheFrom(settings, image)) {
      report.table(
          "A directory of " + Report.count(settings.files()) + " files",
          "Work",
          "Varve",
          "Apache",
          "Ratio");
      new LargeDirectoryBenchmark(settings, varve, apache, report).measure();
    } finally {
      MoreFiles.deleteRecursively(scratch, RecursiveDeleteOption.ALLOW_INSECURE);
    }
  }

  private void measure() throws IOException {
    measureBoth("Restart, until the first answer", LargeDirectoryBenchmark::restart);
    Measurement creates = measureBoth("Create and close, per second", this::createRate);
    takeSnapshots();
    measureBoth("List", this::list);
    double secondsToChange = changeAndList();
    measureBoth("Longest wait of an unrelated call, when idle", LargeDirectoryBenchmark::idle);
    measureBoth("Longest wait during the diff", LargeDirectoryBenchmark::diff);
    rollBack(secondsToChange);
    cloneOnce(creates);
    measureBoth(
        "Longest wait during the deletion of the snapshots",
        LargeDirectoryBenchmark::deleteSnapshots);
    measureVarve(
        "Roll back 1,000 changes among a hundredth of the files", this::rollBackInSmallTree);
    measureVarve("Roll back 1,000 changes among all", cluster -> rollBackFewChanges(CLONE, files));
    measureVarve(
        "Peak memory, on a 512 MB heap", cluster -> Measurement.ofText(cluster.peakMemory()));
    measureVarve("Restart after all that", LargeDirectoryBenchmark::restart);
    growTenfold();
    measureBoth("Rename the directory", LargeDirectoryBenchmark::rename);
    measureBoth("Delete the directory", LargeDirectoryBenchmark::delete);
  }

  private Measurement createRate(BenchCluster cluster) throws Exception {
    DirectoryChanges.fill(cluster, "/warm", calls);
    return Measurement.ofCount(DirectoryChanges.fill(cluster, "/timed", calls / 2).rate());
  }

  private void takeSnapshots() throws IOException {
    measureBoth(
        "Take a snapshot of 1,000 files",
        cluster -> {
          DirectoryChanges.fill(cluster, "/thousand", 1_000);
          SnapshotBenchmark.takeMany(cluster, "/empty", calls / 20);
          return Measurement.ofTime(
              SnapshotBenchmark.takeMany(cluster, "/thousand", SNAPSHOTS_TIMED));
        });
    measureBoth(
        "Take a snapshot of all",
        cluster -> {
          double seconds = SnapshotBenchmark.takeMany(cluster, LARGE, SNAPSHOTS_TIMED);
          deleteAllSnapshots(cluster);
          cluster.clientProtocol(0).createSnapshot(LARGE, SNAPSHOT);
          return Measurement.ofTime(seconds);
        });
  }

  private Measurement list(BenchCluster cluster) throws IOException {
    Samples seconds = new Samples();
    for (int i = -ThroughputBenchmark.WARM_UP_ROUNDS; i < REPEATS; i++) {
      PagedCallTimer.Result listing = PagedCallTimer.list(cluster.clientProtocol(0), LARGE);
      if (!listing.isComplete()) {
        return listing.measurement();
      }
      Workload.require(listing.entries() == files);
      if (i >= 0) {
        seconds.add(listing.seconds());
      }
    }
    return Measurement.ofTime(seconds.median());
  }

  /** Returns the seconds that Varve took to make the changes. */
  private double changeAndList() throws IOException {
    int groups = (int) (files * GROUPS_PER_FILE);
    double seconds = 0;
    int made = 0;
    for (int until : List.of(groups / 9, groups)) {
      int from = made;
      seconds +=
          measureBoth(
                  "Make " + Report.count((until - from) * DirectoryChanges.PER_GROUP) + " changes",
                  cluster ->
                      Measurement.ofTime(
                          new DirectoryChanges(cluster, LARGE, files, groups).make(from, until)))
              .value();
      measureBoth(
          "List the snapshot after "
              + Report.count(until * DirectoryChanges.PER_GROUP)
              + " changes",
          this::listSnapshot);
      made = until;
    }
    return seconds;
  }

  /** Lists the snapshot and the live directory alternately, to compare their times. */
  private Measurement listSnapshot(BenchCluster cluster) throws IOException {
    Samples then = new Samples();
    Samples now = new Samples();
    for (int i = 0; i < REPEATS; i++) {
      PagedCallTimer.Result listing =
          PagedCallTimer.list(cluster.clientProtocol(0), LARGE + "/.snapshot/" + SNAPSHOT);
      if (!listing.isComplete()) {
        return listing.measurement();
      }
      Workload.require(listing.entries() == files);
      then.add(listing.seconds());
      now.add(PagedCallTimer.list(cluster.clientProtocol(0), LARGE).seconds());
    }
    return Measurement.ofTime(then.median())
        .withRemark(Report.ratio(then.median() / now.median()) + " the live listing");
  }

  private static Measurement idle(BenchCluster cluster) throws Exception {
    return LatencyProbe.measure(cluster, () -> Thread.sleep(3_000)).measurement();
  }

  private static Measurement diff(BenchCluster cluster) throws Exception {
    cluster.clientProtocol(0).createSnapshot(LARGE, "later");
    AtomicReference<PagedCallTimer.Result> diff = new AtomicReference<>();
    LatencyProbe.Result probed =
        LatencyProbe.measure(
            cluster,
            () ->
                diff.set(PagedCallTimer.diff(cluster.clientProtocol(0), LARGE, SNAPSHOT, "later")));
    cluster.clientProtocol(0).deleteSnapshot(LARGE, "later");
    return Measurement.ofTime(probed.maxWait())
        .withRemark("it took " + requireNonNull(diff.get()).measurement().text());
  }

  private void rollBack(double secondsToChange) throws IOException {
    measureVarve(
        "Longest wait during the rollback",
        cluster -> {
          LatencyProbe.Result probed = LatencyProbe.measure(cluster, () -> rollBack(LARGE));
          return probed
              .measurement()
              .withRemark(
                  Report.ratio(secondsToChange / probed.seconds()) + " as fast as the changes");
        });
  }

  private void cloneOnce(Measurement creates) throws IOException {
    measureVarve(
        "Longest wait during a clone",
        cluster -> {
          LatencyProbe.Result probed =
              LatencyProbe.measure(cluster, () -> clone(LARGE, List.of(CLONE)));
          return probed
              .measurement()
              .withRemark(
                  Report.ratio(files / probed.seconds() / creates.value()) + " the create rate");
        });
  }

  /** On Varve, this includes the backup snapshot that the rollback took. */
  private static Measurement deleteSnapshots(BenchCluster cluster) throws Exception {
    return LatencyProbe.measure(cluster, () -> deleteAllSnapshots(cluster)).measurement();
  }

  private Measurement rollBackInSmallTree(BenchCluster cluster) throws Exception {
    int size = Math.max(FEW_CHANGES, files / 100);
    DirectoryChanges.fill(cluster, "/small", size);
    return rollBackFewChanges("/small", size);
  }

  private Measurement rollBackFewChanges(String root, int size) throws Exception {
    int groups = FEW_CHANGES / DirectoryChanges.PER_GROUP;
    varve.clientProtocol(0).allowSnapshot(root);
    varve.clientProtocol(0).createSnapshot(root, SNAPSHOT);
    new DirectoryChanges(varve, root, size, groups).make(0, groups);
    return Measurement.measureTime(() -> rollBack(root));
  }

  private void growTenfold() throws IOException {
    List<String> more = IntStream.range(2, 10).mapToObj(number -> CLONE + number).toList();
    measureVarve(
        "Clone eight times at once, to have ten times the files",
        cluster -> Measurement.measureTime(() -> clone(CLONE, more)));
    measureVarve(
        "List one of those",
        cluster -> PagedCallTimer.list(cluster.clientProtocol(0), more.get(0)).measurement());
    measureVarve(
        "Peak memory with ten times the files",
        cluster -> Measurement.ofText(cluster.peakMemory()));
    measureVarve("Restart with ten times the files", LargeDirectoryBenchmark::restart);
  }

  private static Measurement restart(BenchCluster cluster) throws Exception {
    return Measurement.ofTime(cluster.restart());
  }

  /** Timed after a first use, so that loading classes is not what counts. */
  private static Measurement rename(BenchCluster cluster) throws Exception {
    cluster.clientProtocol(0).disallowSnapshot(LARGE); // Otherwise Apache refuses the rename.
    Workload.require(cluster.clientProtocol(0).rename("/warm", "/warmer"));
    return Measurement.measureTime(
        () -> Workload.require(cluster.clientProtocol(0).rename(LARGE, "/renamed")));
  }

  private static Measurement delete(BenchCluster cluster) throws Exception {
    Workload.require(cluster.clientProtocol(0).delete("/warmer", true));
    cluster.awaitJobs();
    return Measurement.measureTime(
            () -> Workload.require(cluster.clientProtocol(0).delete("/renamed", true)))
        .withRemark("jobs then ran for " + Measurement.measureTime(cluster::awaitJobs).text());
  }

  private void rollBack(String root) throws IOException {
    try (SnapshotAdmin admin = varve.admin()) {
      admin.startRollback(new Path(root), SNAPSHOT).await();
    }
    requireChildren(
        root,
        varve.clientProtocol(0).getFileInfo(root + "/.snapshot/" + SNAPSHOT).getChildrenNum());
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
    Workload.require(varve.clientProtocol(0).getFileInfo(directory).getChildrenNum() == count);
  }

  private static void deleteAllSnapshots(BenchCluster cluster) throws Exception {
    for (SnapshotStatus snapshot : cluster.clientProtocol(0).getSnapshotListing(LARGE)) {
      cluster.clientProtocol(0).deleteSnapshot(LARGE, snapshot.getDirStatus().getLocalName());
    }
    cluster.awaitJobs();
  }

  /** Adds a row, and returns Varve's figure. */
  private Measurement measureBoth(String work, Source source) throws IOException {
    Measurement ours = attempt(work, source, varve);
    Measurement theirs = attempt(work, source, apache);
    report.row(work, ours.text(), theirs.text(), ours.ratioTo(theirs));
    return ours;
  }

  private void measureVarve(String work, Source source) throws IOException {
    report.row(work, attempt(work, source, varve).text(), "", "");
  }

  private Measurement attempt(String work, Source source, BenchCluster cluster) {
    try {
      Measurement measurement = source.of(cluster);
      cluster.awaitJobs();
      return measurement;
    } catch (Exception e) {
      report.failure(cluster.name() + ": " + work, e);
      return Measurement.ofText("failed");
    }
  }
}
