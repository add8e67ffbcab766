package dev.varve.namenode.formats;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.common.collect.Lists;
import dev.varve.dal.Await;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.blocks.BlockImporter;
import dev.varve.namenode.blocks.BlockTimestamps;
import dev.varve.namenode.blocks.SimulatedDataNode;
import dev.varve.namenode.blocks.tables.ImportRanges;
import dev.varve.namenode.blocks.tables.StagedReplicas;
import dev.varve.namenode.cluster.ClusterClock;
import dev.varve.namenode.cluster.FakeMachineClock;
import dev.varve.namenode.cluster.ManualPeriodicTasks;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.files.BlockReferenceIndexer;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.security.DelegationTokenCalls;
import dev.varve.namenode.security.NameNodeSecurity;
import dev.varve.namenode.undolog.ListingIndexer;
import java.io.IOException;
import java.time.Duration;
import java.util.EnumSet;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.Block;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.Server;

/** Writes a small file system with rows in every table, and a job of every kind under way. */
final class SampleStore {
  static final String OPEN_FILE = "/home/ann/open";
  static final String WRITER = "silent writer";

  /** Beneath nested snapshot roots, a change to a file needs a job at fewer blocks. */
  private static final String NESTED = "/n".repeat(9);

  private final SimulatedCluster cluster;
  private final ClientProtocol files;
  private final SnapshotClient snapshots;
  private final Random random = new Random(1);
  private final CountDownLatch archived = new CountDownLatch(1);

  private SampleStore(SimulatedCluster cluster) {
    this.cluster = cluster;
    this.files = cluster.files();
    this.snapshots = cluster.snapshots();
  }

  static Configuration settings() {
    Configuration conf = SimulatedCluster.configuration();
    conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_DELEGATION_TOKEN_ALWAYS_USE_KEY, true);
    conf.setBoolean(DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_ENABLE_KEY, true);
    conf.setInt(DFSConfigKeys.DFS_NAMENODE_SAFEMODE_THRESHOLD_PCT_KEY, 0);
    return conf;
  }

  static StoreArchive write(Store store) throws Exception {
    Configuration conf = settings();
    conf.setInt(FSNamesystem.JOB_BATCH_KEY, 2);
    try (SimulatedCluster cluster = SimulatedCluster.stepped(store, conf)) {
      return new SampleStore(cluster).write();
    }
  }

  /** The calls about tokens, at a NameNode that joins the others. */
  static DelegationTokenCalls tokenCalls(SimulatedCluster cluster) throws IOException {
    ManualPeriodicTasks periodicTasks = new ManualPeriodicTasks();
    Membership member = StoreMembership.join(cluster.runner(), "host:8020", Duration.ofHours(1));
    NameNodeSecurity security =
        NameNodeSecurity.open(settings(), cluster.runner(), member, periodicTasks, cluster.clock());
    return new DelegationTokenCalls(security.tokens(), (command, subject) -> {});
  }

  /** Renames with a fixed client id and call id, so that a second call is answered as a retry. */
  static boolean renameOnce(SimulatedCluster cluster) throws IOException {
    Server.getCurCall()
        .set(new Server.Call(7, 0, null, null, RPC.RpcKind.RPC_PROTOCOL_BUFFER, new byte[16]));
    try {
      return cluster.files().rename("/home/ann/leaves", "/left");
    } finally {
      Server.getCurCall().remove();
    }
  }

  private StoreArchive write() throws Exception {
    writeHome();
    writeHistory();
    prepareJobs();
    damageBlocks();
    FutureTask<String> capture = startCapture();
    FutureTask<Void> concat = startJobs();
    String token = tokenCalls(cluster).getDelegationToken(new Text("hdfs")).encodeToUrlString();

    ClusterClock.join(
        cluster.runner(),
        cluster.nameNode(),
        new FakeMachineClock(cluster.clock()::millis),
        new BlockTimestamps(),
        new ManualPeriodicTasks());

    importBlock();
    List<String> rows = StoreArchive.rowsOf(cluster.runner().store());
    List<String> replicas = StoreArchive.replicasOf(cluster.dataNodes());
    archived.countDown();
    assertThatThrownBy(capture::get).hasMessageContaining("The NameNode has stopped");
    cluster.verify(random);
    concat.get();
    return new StoreArchive(
        rows,
        replicas,
        List.of(cluster.clock().instant().toString(), token),
        VisibleContents.of(cluster));
  }

  private void writeHome() throws Exception {
    cluster.mkdirs("/home/ann");
    files.setQuota("/home/ann", 100, 1 << 20, null);
    files.setQuota("/home/ann", HdfsConstants.QUOTA_DONT_SET, 1_000, StorageType.SSD);
    files.setOwner("/home/ann", "ann", "staff");
    files.modifyAclEntries(
        "/home/ann", AclEntry.parseAclSpec("user:bob:r-x,default:group:guests:r--", true));
    for (String name : List.of("größe", "deleted", "cut", "leaves/f")) {
      cluster.write("/home/ann/" + name, 25, 10);
    }
    files.setStoragePolicy("/home/ann/cut", "WARM");
    files.createSymlink("größe", "/home/ann/link", FsPermission.getDirDefault(), false);
    setXAttr("user.colour", new byte[] {0, -1});
    setXAttr("trusted.empty", null);

    long open = cluster.create(OPEN_FILE, WRITER, 10);
    cluster.dataNodes().flush(files.addBlock(OPEN_FILE, WRITER, null, null, open, null, null), 6);
    files.fsync(OPEN_FILE, open, WRITER, 4);
    files.renewLease(WRITER, null);
  }

  /**
   * Makes nested snapshot roots, a file's own snapshot, and a deleted snapshot whose undo records
   * an earlier snapshot claims.
   */
  private void writeHistory() throws Exception {
    snapshots.create("/home", "outer");
    snapshots.create("/home/ann", "first");
    snapshots.hold("/home/ann", "first", "audit");
    snapshots.create("/home/ann", "middle");
    cluster.clock().advance(Duration.ofMinutes(1));
    files.delete("/home/ann/deleted", false);
    files.truncate("/home/ann/cut", 12, "client");
    setXAttr("user.colour", new byte[] {1});
    renameOnce(cluster);
    files.setReplication("/left/f", (short) 2);
    files.deleteSnapshot("/home/ann", "middle");
    snapshots.create("/home/ann/cut", "of a file");
    snapshots.setSchedule("/home/ann", Duration.ofHours(1), 3);
    snapshots.startClone("/home/ann", "first", "/copy");
    ListingIndexer indexer =
        new ListingIndexer(cluster.runner(), NamespaceReader::standalone, 0, 500);
    long ann = files.getFileInfo("/home/ann").getFileId();
    indexer.step(ann);
    indexer.request(ann, List.of(ann));
    indexer.step(ann);
    cluster.finishJobs(random);
    cluster.settleBlocks();
  }

  private void prepareJobs() throws IOException {
    for (String directory : List.of("/back", "/cloned", "/purged", "/reclaimed")) {
      for (int i = 0; i < 20; i++) {
        cluster.write(directory + "/d/f" + i, 1, 1);
      }
    }
    for (String root : List.of("/back", "/cloned", "/reclaimed")) {
      snapshots.create(root, "s");
    }
    for (int i = 0; i < 20; i++) {
      files.rename("/back/d/f" + i, "/back/g" + i);
      files.delete("/reclaimed/d/f" + i, false);
    }
    cluster.write(NESTED + "/conformed", 101, 1);
    cluster.write(NESTED + "/target", 1, 1);
    cluster.write(NESTED + "/source", 101, 1);
    for (String root = "/n"; NESTED.startsWith(root); root += "/n") {
      snapshots.create(root, "s");
    }
    for (int i = 0; i < 1_001; i++) {
      cluster.mkdirs("/counted/" + i);
      cluster.create("/purged/open/" + i, WRITER, 1);
    }
  }

  /** Leaves one block missing, one to be re-replicated and one to be deleted. */
  private void damageBlocks() throws IOException {
    cluster.dataNodes().all().get(0).reportFatalDiskError();
    cluster.settleBlocks();
    for (String path : List.of("/lost", "/short", "/garbage")) {
      cluster.write(path, 1, 1);
    }
    cluster.settleBlocks();
    long lost = files.getBlockLocations("/lost", 0, 1).get(0).getBlock().getBlockId();
    SimulatedDataNode holder = cluster.dataNodes().holders(lost).get(0);
    holder.lose(lost);
    holder.sendFullReport(holder.active());
    files.setReplication("/short", (short) 3);
    files.delete("/garbage", false);
    cluster.runBlockTasks();
  }

  /**
   * Returns a call that waits for the length of an open file, and fails once the rows are saved.
   */
  private FutureTask<String> startCapture() throws Exception {
    long open = cluster.create("/captured/open", WRITER, 10);
    files.addBlock("/captured/open", WRITER, null, null, open, null, null);
    cluster
        .transfers()
        .whileAsking(
            () -> {
              archived.await();
              throw new IOException("The NameNode has stopped");
            });
    FutureTask<String> call = new FutureTask<>(() -> snapshots.create("/captured", "s"));
    new Thread(call).start();
    Await.until("the capture has its job", () -> runningKinds().contains("capture"));
    return call;
  }

  /** Returns the one call that waits for its job. */
  private FutureTask<Void> startJobs() throws Exception {
    snapshots.startRollback("/back", "s", false, false);
    while (!runningKinds().contains("undo")) {
      cluster.stepEveryJob();
    }
    snapshots.startClone("/cloned", "s", "/clone");
    SimulatedClusterRule.as("ann", () -> snapshots.startClone("/cloned", "s", "/home/ann/clone"));
    files.delete("/purged", true);
    files.deleteSnapshot("/reclaimed", "s");
    files.setReplication(NESTED + "/conformed", (short) 2);
    files.setQuota("/counted", 2_000, HdfsConstants.QUOTA_DONT_SET, null);
    files.setQuota("/home", 2_000, HdfsConstants.QUOTA_DONT_SET, null);
    startIndexing();
    snapshots.startVerify();
    FutureTask<Void> concat =
        new FutureTask<>(
            () -> {
              files.concat(NESTED + "/target", new String[] {NESTED + "/source"});
              return null;
            });
    new Thread(concat).start();
    Await.until("the concat has its job", () -> runningKinds().contains("concat"));
    cluster.stepEveryJob();
    cluster.stepEveryJob();
    assertThat(runningKinds())
        .containsExactlyInAnyOrderElementsOf(
            Lists.transform(DeclarationScanner.jobKinds(), DeclarationScanner.Declared::constant));
    return concat;
  }

  /** As the finalization of an upgrade does. */
  private void startIndexing() throws IOException {
    cluster
        .namespaceRunner()
        .write(
            ChangeOrigin.INTERNAL,
            namespace -> {
              cluster.quotaManager().startIndexing(namespace.reader());
              new BlockReferenceIndexer(
                      cluster.runner(),
                      JobLauncher.forStartingOnly(cluster.runner(), cluster.clock()),
                      cluster.blockService().blockManager().referenceIndex())
                  .start(namespace.tx());
              return true;
            });
  }

  private Set<String> runningKinds() throws IOException {
    Set<String> kinds = new HashSet<>();
    cluster
        .runner()
        .forEachRow(
            JobTables.RUNNING,
            row -> {
              kinds.add(row.value().getKind());
              return true;
            });
    return kinds;
  }

  private void setXAttr(String name, byte[] value) throws IOException {
    files.setXAttr(
        "/home/ann/größe", XAttrHelper.buildXAttr(name, value), EnumSet.allOf(XAttrSetFlag.class));
  }

  /** Leaves an imported block, which no file has any more, with its replica staged. */
  private void importBlock() throws IOException {
    BlockImporter importer = new BlockImporter(settings(), cluster.runner(), "any pool");
    importer.add(
        new BlockImporter.ImportedBlock(new Block(7, 1, 1001), 0, false, List.of(), List.of()));
    importer.finish(7, 1001);
    SimulatedDataNode holder = Iterables.getLast(cluster.dataNodes().all());
    holder.active().registerDatanode(holder.id());
    holder.putSilently(7, new SimulatedDataNode.SimulatedReplica(1001, 1, true));
    holder.sendFullReport(holder.active());
    cluster.runner().update(tx -> ImportRanges.index(tx, StagedReplicas.read(tx, 1)));
  }
}
