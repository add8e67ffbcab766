package dev.varve.namenode.namespace;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.FaultyStore;
import dev.varve.dal.Interleaving;
import dev.varve.dal.Key;
import dev.varve.dal.RowId;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.undolog.UndoLog;
import java.io.IOException;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.IntStream;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.junit.Rule;
import org.junit.Test;

/** What validation costs a reader: in round trips when all is quiet, and in attempts when not. */
public class ReaderCostTest {
  private interface Change {
    void run(int count) throws IOException;
  }

  private record Trips(long fileStatus, long directoryStatus, long open, long listing) {}

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  @Rule public final TestStores postgres = new TestStores(TestStores.Kind.POSTGRESQL);

  private final AtomicInteger changes = new AtomicInteger();

  @Test
  public void validationIsOneRoundTrip() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    assertThat(tripsOf(cluster, clusters.store())).isEqualTo(new Trips(2, 2, 4, 3));
  }

  @Test
  public void postgresValidatesNothingThatOneStatementHasRead() throws Exception {
    FaultyStore store = new FaultyStore(postgres.open(), 0);
    store.interleaving().keepRequestsWhole();
    try (SimulatedCluster cluster = SimulatedCluster.stepped(store, clusters.conf)) {
      assertThat(tripsOf(cluster, store)).isEqualTo(new Trips(1, 1, 4, 3));
    }
  }

  @Test
  public void busyDirectoryIsReadUnderLocksAfterTwoAttempts() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    cluster.write("/d/f", 1, 8);
    Change create = count -> cluster.mkdirs("/d/" + count);
    Change touch = count -> cluster.files().setTimes("/d/f", count, -1);

    assertThat(attemptsOf(() -> cluster.files().getFileInfo("/d"), create)).isEqualTo(3);
    assertThat(attemptsOf(() -> cluster.files().getBlockLocations("/d/f", 0, 1), touch))
        .isEqualTo(3);
    // A listing starts once more, to make its lock on the directory exclusive.
    assertThat(attemptsOf(() -> cluster.list("/d"), create)).isEqualTo(4);
    assertThat(attemptsOf(() -> cluster.list("/d"), touch)).isEqualTo(4);
  }

  @Test
  public void scanOfOneStateIsRepeatedOnlyIfASubdirectoryMoves() throws Exception {
    SimulatedCluster cluster = clusters.steppedOn(postgres.open());
    clusters.store().interleaving().keepRequestsWhole();
    cluster.mkdirs("/d/sub");
    Change create = count -> cluster.write("/d/" + count, 0, 8);
    Change move =
        count -> {
          cluster.files().rename2("/d/sub", "/sub");
          cluster.files().rename2("/sub", "/d/sub");
        };

    assertThat(attemptsOf(() -> cluster.list("/d"), create)).isOne();
    assertThat(attemptsOf(() -> cluster.list("/d"), move)).isEqualTo(3);
  }

  @Test
  public void locatedListingUnderLocksKeepsItsPagesShort() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    for (int i = 0; i < 120; i++) {
      cluster.create("/d/f" + i, "writer", 8);
    }

    DirectoryListing page =
        clusters
            .store()
            .interleaving()
            .duringReads(
                (next, held) -> {
                  if (held.isEmpty() && startsScan(next)) {
                    cluster.files().rename2("/d/f0", "/f0");
                    cluster.files().rename2("/f0", "/d/f0");
                  }
                },
                () -> cluster.files().getListing("/d", HdfsFileStatus.EMPTY_NAME, true));

    assertThat(page.getPartialListing()).hasSize(100);
    assertThat(page.getRemainingEntries()).isEqualTo(20);
  }

  @Test
  public void walkIsNotRestartedByChangesThatLeaveItsPath() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    ClientProtocol files = cluster.files();
    cluster.mkdirs("/p/d/a/x", "/p/d/b");
    Change change =
        count -> {
          files.setPermission("/p", new FsPermission((short) (0700 + count % 8)));
          cluster.snapshots().create("/p", "s" + count);
          cluster.mkdirs("/p/d/new");
          files.rename2("/p/d/new", "/p/d/a/moved");
          files.delete("/p/d/a/moved", true);
        };

    assertThat(attemptsOf(() -> files.getContentSummary("/p/d"), change)).isEqualTo(1);
  }

  @Test
  public void walkWhosePathAlwaysMovesEndsWithoutLocks() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    ClientProtocol files = cluster.files();
    cluster.mkdirs("/p/d/a", "/p/d/b");

    long directories =
        clusters
            .store()
            .interleaving()
            .duringReads(
                (next, held) -> {
                  assertThat(held).isEmpty();
                  if (startsScan(next)) {
                    files.rename2("/p", "/q");
                    files.rename2("/q", "/p");
                  }
                },
                () -> files.getContentSummary("/p/d").getDirectoryCount());

    assertThat(directories).isEqualTo(3);
  }

  @Test
  public void walkWhosePathComesAndGoesScansWithoutLocks() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    ClientProtocol files = cluster.files();
    cluster.mkdirs("/p/a", "/p/b");
    RowId entry =
        NamespaceTables.ENTRIES.rowId(NamespaceTables.entryKey(NamespaceTables.ROOT_INODE_ID, "p"));
    AtomicInteger looks = new AtomicInteger();

    // The first attempt walks a tree that then moves away. The second finds none, but it returns.
    long directories =
        clusters
            .store()
            .interleaving()
            .duringReads(
                (next, held) -> {
                  if (startsScan(next)) {
                    assertThat(held).isEmpty();
                  } else if (next.equals(entry)) {
                    switch (looks.incrementAndGet()) {
                      case 2 -> files.rename2("/p", "/q");
                      case 4 -> files.rename2("/q", "/p");
                      default -> {}
                    }
                  }
                },
                () -> files.getContentSummary("/p").getDirectoryCount());

    assertThat(directories).isEqualTo(3);
  }

  @Test
  public void diffAndSpaceReportsReadTheLogWithoutLocksHoweverOftenTheyStart() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    ClientProtocol files = cluster.files();
    cluster.write("/p/d/f", 1, 8);
    cluster.snapshots().create("/p/d", "s");
    files.delete("/p/d/f", false);
    Interleaving.ReadHook moveThePath =
        (next, held) -> {
          if (next.table() == UndoLog.CHANGES) {
            assertThat(held).isEmpty();
            files.rename2("/p", "/q");
            files.rename2("/q", "/p");
          }
        };
    Interleaving interleaving = clusters.store().interleaving();
    SnapshotClient snapshots = cluster.snapshots();
    byte[] start = new byte[0];

    assertThat(
            interleaving.duringReads(
                moveThePath, () -> snapshots.diff("/p/d", "s", "", start).items()))
        .hasSize(2);
    assertThat(interleaving.duringReads(moveThePath, () -> snapshots.list("/p/d", start).items()))
        .hasSize(1);
    assertThat(
            interleaving.duringReads(
                moveThePath, () -> snapshots.reclaimable("/p/d", List.of("s"))))
        .isOne();
  }

  @Test
  public void walkStartsAgainRatherThanCountAPartOfALargeDeletedSubtree() throws Exception {
    clusters.conf.setInt(FSNamesystem.JOB_BATCH_KEY, 50);
    SimulatedCluster cluster = clusters.stepped();
    for (int i = 10; i < 62; i++) {
      cluster.mkdirs("/p/large/" + i + "/d".repeat(99));
    }
    long last = cluster.files().getFileInfo("/p/large/61").getFileId();

    // By then the first batch of the walk has been counted.
    long directories =
        clusters
            .store()
            .interleaving()
            .duringReads(
                (next, held) -> {
                  if (startsScan(next) && next.key().partition() == last) {
                    cluster.files().delete("/p/large", true);
                    cluster.stepEveryJob();
                  }
                },
                () -> cluster.files().getContentSummary("/p").getDirectoryCount());

    assertThat(directories).isOne();
  }

  @Test
  public void walkReadsFewLargeInodesAheadOfItsVisitor() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    cluster.mkdirs("/p");
    List<AclEntry> inherited =
        IntStream.range(10, 38)
            .mapToObj(i -> "default:user:" + i + "x".repeat(1_022) + ":r--")
            .map(entry -> AclEntry.parseAclEntry(entry, true))
            .toList();
    cluster.files().modifyAclEntries("/p", inherited);
    for (int i = 0; i < 200; i++) {
      cluster.mkdirs("/p/" + i);
    }
    NamespaceRunner namespaceRunner = cluster.namespaceRunner();
    AtomicInteger scanned = new AtomicInteger();
    AtomicInteger visited = new AtomicInteger();
    TreeWalk.Visitor visitor =
        node -> {
          assertThat(scanned.get() - visited.getAndIncrement()).isLessThan(100);
          return true;
        };

    clusters
        .store()
        .interleaving()
        .duringReads(
            (next, held) -> scanned.addAndGet(startsScan(next) ? 1 : 0),
            () ->
                namespaceRunner.read(
                    Caller.SYSTEM,
                    reader -> {
                      TreeWalk.walk(
                          reader,
                          reader.resolve("/p", ResolveMode.FOLLOW_LINK).existingInode(),
                          visitor);
                      return true;
                    }));

    assertThat(visited).hasValue(201);
  }

  private static boolean startsScan(RowId next) {
    return next.equals(NamespaceTables.ENTRIES.rowId(Key.of(next.key().partition())));
  }

  /** How often a read starts, with a change before each row that it reads without locks. */
  private long attemptsOf(Callable<?> read, Change change) throws Exception {
    Interleaving interleaving = clusters.store().interleaving();
    AtomicLong others = new AtomicLong();
    long before = clusters.store().sessions();
    interleaving.duringReads(
        (next, held) -> {
          long earlier = clusters.store().sessions();
          if (held.isEmpty()) {
            change.run(changes.incrementAndGet());
          }
          others.addAndGet(clusters.store().sessions() - earlier);
        },
        read);
    return clusters.store().sessions() - before - others.get();
  }

  private static Trips tripsOf(SimulatedCluster cluster, FaultyStore store) throws Exception {
    ClientProtocol files = cluster.files();
    cluster.write("/a/b/c/f", 1, 8);
    return new Trips(
        tripsOf(store, () -> files.getFileInfo("/a/b/c/f")),
        tripsOf(store, () -> files.getFileInfo("/a/b/c")),
        tripsOf(store, () -> files.getBlockLocations("/a/b/c/f", 0, 1)),
        tripsOf(store, () -> files.getListing("/a/b/c", HdfsFileStatus.EMPTY_NAME, false)));
  }

  private static long tripsOf(FaultyStore store, Callable<?> read) throws Exception {
    read.call();
    long before = store.roundTrips();
    read.call();
    return store.roundTrips() - before;
  }
}
