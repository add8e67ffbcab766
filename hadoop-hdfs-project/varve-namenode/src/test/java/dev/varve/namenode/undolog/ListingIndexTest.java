package dev.varve.namenode.undolog;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.inode.rows.ListedEntry;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.Races;
import dev.varve.namenode.snapshot.ListingIndexTask;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.jspecify.annotations.Nullable;
import org.junit.Rule;
import org.junit.Test;

/** With or without the index, and at any point of its making, a snapshot lists what it had. */
public class ListingIndexTest {
  private static final List<String> PATHS = List.of("/r/d", "/r/n/d", "/out/d");

  private record Taken(String root, String name, @Nullable String path, List<String> listing) {}

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private final Random random = SimulatedClusterRule.seededRandom();
  private final List<Taken> taken = new ArrayList<>();
  private SimulatedCluster cluster;
  private ClientProtocol files;
  private String directory = "/r/d";
  private int serial;

  /** Unlike the model's, this history is that of one directory, and long. */
  @Test
  public void noSnapshotChangesInARandomHistory() throws Exception {
    clusters.conf.setInt(DFSConfigKeys.DFS_LIST_LIMIT, 5);
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 7);
    start(clusters.stepped());
    clusters.store().failCommitsAtRandom(0.01);
    long maxWindows = 0;
    for (int move = 0; move < Integer.getInteger("moves", 1_200); move++) {
      makeAnyMove(move / 50 % 2 == 1);
      assertSnapshotsUnchanged(move % 20 == 0 ? 0 : Math.max(0, taken.size() - 2));
      if (move % 200 == 199) {
        maxWindows = Math.max(maxWindows, cluster.countRows(ListingIndex.WINDOWS));
        cluster.verify(random);
      }
    }
    assertThat(maxWindows).isGreaterThan(2);

    while (!taken.isEmpty()) {
      delete(taken.size() / 2);
    }
    cluster.finishJobs(random);
    assertNoIndex();
  }

  @Test
  public void changesMadeOutsideTheRootShowInTheSnapshotsAfterTheReturn() throws Exception {
    start(clusters.stepped());
    churn(6);
    take("/r");
    index();
    moveTo("/out/d");
    take("/r");
    index();
    cluster.mkdirs("/out/d/made outside");
    moveTo("/r/d");
    take("/r");
    index();

    assertSnapshotsUnchanged();
  }

  @Test
  public void snapshotShowsTheAccessTimeThatAFileHadByThen() throws Exception {
    start(clusters.stepped());
    cluster.write("/r/d/file", 1, 1);
    churn(6);
    index();
    cluster.clock().advance(Duration.ofDays(1));
    files.getBlockLocations("/r/d/file", 0, 1);
    long read = files.getFileInfo("/r/d/file").getAccessTime();
    assertThat(read).isGreaterThan(files.getFileInfo("/r/d/file").getModificationTime());
    String snapshot = take("/r");
    index();
    assertThat(cluster.list(snapshot).get(0).getAccessTime()).isEqualTo(read);

    files.setTimes("/r/d/file", -1, 7);
    assertThat(cluster.list(snapshot).get(0).getAccessTime()).isEqualTo(read);
    churn(6);
    index();
    assertThat(cluster.list(snapshot).get(0).getAccessTime()).isEqualTo(read);
  }

  @Test
  public void historyFromBeforeTheUpgradeIsIndexedOnceThatIsFinalized() throws Exception {
    start(clusters.steppedInOldestFormat());
    churn(6);
    index();
    assertNoIndex();

    files.finalizeUpgrade();
    index();
    assertThat(cluster.countRows(ListingIndex.WINDOWS)).isGreaterThan(1);
    assertSnapshotsUnchanged();
  }

  @Test
  public void listingsBesideTheIndexerAndReclaimNeverChange() throws Exception {
    start(clusters.running());
    churn(12);
    List<Taken> survivors = List.copyOf(taken.subList(0, 8));
    FutureTask<Void> background =
        new FutureTask<>(
            () -> {
              ListingIndexer indexer =
                  new ListingIndexer(cluster.runner(), NamespaceReader::standalone, 4, 5);
              for (int steps = 0; indexer.step(idOf("/r")); steps++) {
                if (steps % 40 == 39 && taken.size() > survivors.size()) {
                  delete(survivors.size());
                }
              }
              return null;
            });
    new Thread(background).start();
    do {
      for (Taken snapshot : survivors) {
        assertThat(describe(snapshot.path)).isEqualTo(snapshot.listing);
      }
    } while (!background.isDone());
    background.get();
    cluster.verify(random);
  }

  @Test
  public void listingOfAWindowThatChangesMeanwhileMissesNothing() throws Exception {
    start(clusters.stepped());
    ListingIndexer indexer =
        new ListingIndexer(cluster.runner(), NamespaceReader::standalone, 4, 500);
    Races.Step catchUp =
        top -> {
          for (boolean more = true; more; ) {
            more = indexer.step(idOf(top));
          }
        };
    new Races(cluster, clusters.store().interleaving())
        .check(
            top -> {
              cluster.snapshots().create(top, "empty");
              cluster.mkdirs(top + "/a", top + "/b", top + "/c", top + "/d", top + "/e");
              cluster.snapshots().create(top, "full");
              catchUp.run(top);
              files.delete(top + "/a", false);
              cluster.snapshots().create(top, "read");
              catchUp.run(top);
              files.delete(top + "/c", false);
              cluster.snapshots().create(top, "extends the window");
              for (int i = 0; i < 8; i++) {
                cluster.mkdirs(top + "/new" + i);
              }
              cluster.snapshots().create(top, "starts a window");
            },
            top ->
                List.of(
                    namesIn(top + "/.snapshot/read"), namesIn(top + "/.snapshot/starts a window")),
            catchUp);
  }

  @Test
  public void verifyFindsAnIndexThatIsWrong() throws Exception {
    start(clusters.stepped());
    churn(6);
    index();
    cluster.verify(random);

    cluster.runner().deleteMatching(ListingIndex.ROWS, ListedEntry::hasInode);
    assertThat(cluster.runVerification(random).problems())
        .isNotEmpty()
        .allMatch(problem -> problem.contains("does not list what snapshot"));

    cluster.runner().deleteMatching(ListingIndex.CLAIMS, claim -> true);
    assertThat(cluster.runVerification(random).problems())
        .anyMatch(problem -> problem.endsWith("has a window that no snapshot claims"));
  }

  private void start(SimulatedCluster started) throws IOException {
    cluster = started;
    files = cluster.files();
    cluster.mkdirs("/r/d", "/r/n", "/out");
  }

  /** In quiet times the directory changes only while it is outside the roots. */
  private void makeAnyMove(boolean isQuiet) throws Exception {
    int kind = random.nextInt(100);
    if (kind < 36 && isQuiet && (kind < 12 || directory.startsWith("/r/"))) {
      moveTo(PATHS.get(kind < 6 ? random.nextInt(PATHS.size()) : 0));
    } else if (kind < 36) {
      for (int i = random.nextInt(8) == 0 ? 12 : 1; i > 0; i--) {
        changeAnyName();
      }
    } else if (kind < 50) {
      take(random.nextInt(4) == 0 ? "/r/n" : "/r");
    } else if (kind < 64 && taken.size() > random.nextInt(20)) {
      delete(random.nextBoolean() ? taken.size() - 1 : random.nextInt(taken.size()));
    } else if (kind < 68) {
      moveTo(PATHS.get(random.nextInt(PATHS.size())));
    } else if (kind < 76) {
      for (int i = random.nextInt(20); i > 0; i--) {
        cluster.stepAnyJob(random);
      }
    } else if (kind < 77 && !taken.isEmpty()) {
      rollBack(taken.get(random.nextInt(taken.size())));
    } else {
      ListingIndexer indexer =
          new ListingIndexer(
              cluster.runner(),
              NamespaceReader::standalone,
              random.nextInt(8),
              1 << random.nextInt(7));
      long root = idOf(random.nextInt(4) == 0 ? "/r/n" : "/r");
      for (int steps = random.nextInt(30); steps > 0 && indexer.step(root); steps--) {
        if (steps % 4 == 0) {
          assertSnapshotsUnchanged(Math.max(0, taken.size() - 2));
        }
      }
      indexer.request(root, List.of(idOf(directory)));
    }
  }

  private void changeAnyName() throws IOException {
    String path = directory + "/" + random.nextInt(24);
    cluster.clock().advance(Duration.ofMillis(random.nextInt(2)));
    if (files.getFileInfo(path) == null) {
      cluster.write(path, 0, 1);
      return;
    }
    switch (random.nextInt(4)) {
      case 0 -> files.setOwner(path, "user" + random.nextInt(2), null);
      case 1 -> files.rename(path, directory + "/" + random.nextInt(24));
      default -> files.delete(path, false);
    }
  }

  /** Deletes the directory first, so that the rollback has to bring it back. */
  private void rollBack(Taken snapshot) throws Exception {
    if (snapshot.path != null && snapshot.root.equals("/r/n")) {
      files.delete(directory, true);
      cluster.snapshots().startRollback("/r/n", snapshot.name, false, false);
      cluster.finishJobs(random);
      directory = "/r/n/d";
      assertThat(describe(directory)).hasSameSizeAs(snapshot.listing);
    }
  }

  /** Replaces 20 names, and takes a snapshot, so many times. */
  private void churn(int snapshots) throws IOException {
    for (int round = 0; round < snapshots; round++) {
      for (int i = 0; i < 20; i++) {
        files.delete(directory + "/name" + i, false);
        cluster.write(directory + "/name" + i, 0, 1);
      }
      take("/r");
    }
  }

  private void moveTo(String path) throws IOException {
    files.rename(directory, path);
    directory = path;
  }

  /** Returns the directory's path in the snapshot; null if that does not contain it. */
  private @Nullable String take(String root) throws IOException {
    String name = "s" + serial++;
    cluster.snapshots().create(root, name);
    String path =
        directory.startsWith(root + "/")
            ? root + "/.snapshot/" + name + directory.substring(root.length())
            : null;
    taken.add(new Taken(root, name, path, describe(directory)));
    return path;
  }

  private void delete(int index) throws IOException {
    Taken snapshot = taken.remove(index);
    files.deleteSnapshot(snapshot.root, snapshot.name);
  }

  private void index() throws IOException {
    cluster.nameNode().periodicTasks().run(ListingIndexTask.TASK_NAME);
  }

  private void assertSnapshotsUnchanged() throws IOException {
    assertSnapshotsUnchanged(0);
  }

  private void assertSnapshotsUnchanged(int from) throws IOException {
    for (Taken snapshot : taken.subList(from, taken.size())) {
      if (snapshot.path != null) {
        assertThat(describe(snapshot.path)).as(snapshot.path).isEqualTo(snapshot.listing);
      }
    }
  }

  private void assertNoIndex() throws IOException {
    cluster.assertNoRowsIn(
        ListingIndex.STATES, ListingIndex.WINDOWS, ListingIndex.ROWS, ListingIndex.CLAIMS);
  }

  private List<String> describe(String path) throws IOException {
    return cluster.list(path).stream()
        .map(entry -> entry.getLocalName() + " " + entry.getFileId() + " " + entry.getOwner())
        .toList();
  }

  private List<String> namesIn(String path) throws IOException {
    return cluster.list(path).stream().map(HdfsFileStatus::getLocalName).toList();
  }

  private long idOf(String path) throws IOException {
    return files.getFileInfo(path).getFileId();
  }
}
