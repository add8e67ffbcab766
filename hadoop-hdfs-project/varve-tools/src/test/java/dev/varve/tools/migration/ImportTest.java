package dev.varve.tools.migration;

import static com.google.common.base.Preconditions.checkState;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.RollbackOption;
import dev.varve.client.SnapshotAdmin;
import dev.varve.dal.Await;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.files.BlockReferenceIndexer;
import dev.varve.namenode.migration.FsImageImporter;
import java.io.File;
import java.io.IOException;
import java.io.OutputStream;
import java.nio.file.Files;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumSet;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Random;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.crypto.key.KeyProvider;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FileChecksum;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.SafeModeAction;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.hdfs.protocol.CachePoolInfo;
import org.apache.hadoop.hdfs.server.namenode.NameNodeFormatException;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Imports real Apache clusters. {@code -Dseed=N} gives the cluster another past. */
public class ImportTest {
  private static final FsImageImporter.ProgressListener NO_PROGRESS_LISTENER =
      (phase, done, total) -> {};
  private static final Path TWO_BLOCKS = new Path("/allowed/two blocks");

  @Rule public final TestStores stores = new TestStores();

  private final Configuration apacheConf = new HdfsConfiguration();
  private final Configuration varveConf = new HdfsConfiguration();
  private MiniDFSCluster apache;
  private java.nio.file.Path names;

  @Before
  public void configure() throws IOException {
    apacheConf.setInt(DFSConfigKeys.DFS_NAMENODE_MIN_BLOCK_SIZE_KEY, 0);
    apacheConf.setInt(DFSConfigKeys.DFS_REPLICATION_KEY, 1);
    apacheConf.set(DFSConfigKeys.DFS_HEARTBEAT_INTERVAL_KEY, "1s");
    apacheConf.setInt("dfs.client.block.write.locateFollowingBlock.initial.delay.ms", 10);
    apacheConf.setInt("dfs.client.block.write.locateFollowingBlock.retries", 12);
    apacheConf.set("dfs.client.block.write.replace-datanode-on-failure.policy", "NEVER");
    varveConf.set(StoreFormatter.URL_KEY, stores.newUrl());
    varveConf.set("hadoop.tmp.dir", stores.newDirectory().toString());
  }

  @After
  public void stopApache() {
    if (apache != null) {
      apache.shutdown();
      apache = null;
    }
  }

  @Test
  public void everyAttributeByteAndSnapshotComesOverAndGoesOnWorking() throws Exception {
    // Apache's own snapshots do not survive every history, so the default is one that they do.
    long seed = Long.getLong("seed", 1);
    System.out.println("seed " + seed);
    apacheConf.setBoolean(DFSConfigKeys.DFS_IMAGE_COMPRESS_KEY, seed % 2 == 1);
    startApache(1);
    new RandomApacheHistory(apache.getFileSystem(), new Random(seed)).run(300);
    writeTwoShortBlocks(apache.getFileSystem());
    save();
    Map<String, String> expected = NamespaceDump.of(apache.getFileSystem());
    String dataDirectories =
        apache.getDataNodes().get(0).getConf().get(DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY);
    stopApache();
    Map<String, Long> untouched = modificationTimes();

    assertThat(importImage(false).snapshots())
        .isEqualTo(expected.keySet().stream().filter(line -> line.endsWith(" was taken")).count());
    assertThat(modificationTimes()).isEqualTo(untouched);
    try (TestCluster varve =
            TestCluster.builder()
                .store(varveConf.get(StoreFormatter.URL_KEY))
                .set(DFSConfigKeys.DFS_DATANODE_DATA_DIR_KEY, dataDirectories)
                // A block that a copy has replaced is kept for twice this time.
                .set(DFSConfigKeys.DFS_NAMENODE_RECONSTRUCTION_PENDING_TIMEOUT_SEC_KEY, 1)
                .start();
        SnapshotAdmin admin = SnapshotAdmin.connect(varve.fs())) {
      assertThat(NamespaceDump.of(varve.fs())).isEqualTo(expected);
      assertThat(varve.nameNode(0).runner().read(BlockReferenceIndexer::isComplete)).isTrue();
      assertThat(admin.verify(job -> {}).problems()).isEmpty();
      assertFirstOfTwoBlocksNeverGrows(varve.fs());
      rollBackAndDeleteEverySnapshot(varve.fs(), admin, new Random(seed));
      assertThat(admin.verify(job -> {}).problems()).isEmpty();
      for (FileStatus top : varve.fs().listStatus(new Path("/"))) {
        varve.fs().delete(top.getPath(), true);
      }
      String pool = varve.nameNode(0).identity().blockPoolId();
      Await.until(
          "no block is left",
          () -> varve.dataNode(0).getFSDataset().getFinalizedBlocks(pool).isEmpty());
    }
  }

  @Test
  public void whatCannotBeCarriedIsRefusedWithItsPathsAndLeavesTheStoreEmpty() throws Exception {
    startApache(0);
    DistributedFileSystem fs = apache.getFileSystem();
    fs.mkdirs(new Path("/coded"));
    fs.setErasureCodingPolicy(new Path("/coded"), "RS-6-3-1024k");
    fs.create(new Path("/coded/file"), (short) 1).close();
    fs.allowSnapshot(new Path("/coded"));
    fs.createSnapshot(new Path("/coded"), "s");
    fs.delete(new Path("/coded/file"), false);
    for (int i = 0; i < 7; i++) {
      fs.create(new Path("/open" + i), (short) 1);
    }
    save();
    assertRefused("A NameNode is running");
    assertThatThrownBy(
            () ->
                StoreFormatter.importImage(
                    varveConf, names.resolve("current/."), false, (phase, done, total) -> {}))
        .hasMessageContaining("A NameNode is running");
    fs.getClient().closeAllFilesBeingWritten(true);
    stopApache();

    assertRefused(
        "7 open for writing",
        "/open0",
        "1 erasure-coded",
        "/coded/.snapshot/s/file",
        "1 with an erasure coding policy");
  }

  @Test
  public void anEncryptionZoneAndItsFilesAreRefused() throws Exception {
    apacheConf.set(
        CommonConfigurationKeysPublic.HADOOP_SECURITY_KEY_PROVIDER_PATH,
        "jceks://file" + stores.newDirectory().resolve("keys.jks"));
    startApache(0);
    KeyProvider keys = apache.getNamesystem().getProvider();
    keys.createKey("key", KeyProvider.options(apacheConf));
    keys.flush();
    DistributedFileSystem fs = apache.getFileSystem();
    fs.mkdirs(new Path("/zone"));
    fs.createEncryptionZone(new Path("/zone"), "key");
    fs.create(new Path("/zone/secret"), (short) 1).close();
    save();
    stopApache();

    assertRefused("2 encrypted", "/zone/secret");
  }

  @Test
  public void imageHasToBeTheLatestStateAndWhole() throws Exception {
    startApache(0);
    save();
    apache.getFileSystem().setSafeMode(SafeModeAction.LEAVE);
    apache.getFileSystem().mkdirs(new Path("/later"));
    stopApache();
    assertRefused("1 edits are newer", "OP_MKDIR", "saveNamespace");

    for (File edits :
        names
            .resolve("current")
            .toFile()
            .listFiles((directory, name) -> name.startsWith("edits_"))) {
      Files.delete(edits.toPath());
    }
    assertRefused("Cannot tell that nothing is newer");

    Files.writeString(names.resolve("current/seen_txid"), "0");
    for (File image :
        names
            .resolve("current")
            .toFile()
            .listFiles((directory, name) -> name.matches("fsimage_\\d+"))) {
      Files.write(image.toPath(), new byte[1], StandardOpenOption.APPEND);
    }
    assertRefused("does not match the checksum");

    names = stores.newDirectory();
    assertRefused("is no NameNode directory");
  }

  @Test
  public void interruptedImportDoesNotServeAndCanBeStartedAgain() throws Exception {
    startApache(0);
    apache.getFileSystem().mkdirs(new Path("/a/b"));
    varveConf.setBoolean(DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_ENABLE_KEY, true);
    apache.getFileSystem().addCachePool(new CachePoolInfo("pool"));
    save();
    stopApache();
    assertThatThrownBy(
            () ->
                StoreFormatter.importImage(
                    varveConf,
                    names,
                    false,
                    (phase, done, total) ->
                        checkState(!phase.startsWith("writing"), "interrupted")))
        .hasMessage("interrupted");

    assertThatThrownBy(
            () ->
                TestCluster.builder()
                    .store(varveConf.get(StoreFormatter.URL_KEY))
                    .dataNodes(0)
                    .start())
        .hasMessageContaining("was interrupted");
    assertThatThrownBy(() -> importImage(false)).hasMessageContaining("-force");
    assertThat(importImage(true))
        .isEqualTo(new FsImageImporter.Summary(3, 0, 0, List.of("1 cache pools")));
    assertThatThrownBy(() -> importImage(false))
        .hasMessageContaining("already holds a file system");
  }

  @Test
  public void theGuardsOnFormattingAllowAFirstImportAndNoForcedOne() throws Exception {
    startApache(0);
    save();
    stopApache();
    varveConf.setBoolean(DFSConfigKeys.DFS_REFORMAT_DISABLED, true);
    varveConf.setBoolean(DFSConfigKeys.DFS_NAMENODE_SUPPORT_ALLOW_FORMAT_KEY, false);
    importImage(false);
    TestCluster.Builder varve =
        TestCluster.builder().store(varveConf.get(StoreFormatter.URL_KEY)).dataNodes(0);
    try (TestCluster cluster = varve.start()) {
      cluster.fs().mkdirs(new Path("/later"));
    }

    varveConf.setBoolean(DFSConfigKeys.DFS_REFORMAT_DISABLED, false);
    assertThatThrownBy(() -> importImage(true))
        .isExactlyInstanceOf(IOException.class)
        .hasMessageContaining(DFSConfigKeys.DFS_NAMENODE_SUPPORT_ALLOW_FORMAT_KEY);
    varveConf.setBoolean(DFSConfigKeys.DFS_REFORMAT_DISABLED, true);
    varveConf.setBoolean(DFSConfigKeys.DFS_NAMENODE_SUPPORT_ALLOW_FORMAT_KEY, true);
    assertThatThrownBy(() -> importImage(true)).isInstanceOf(NameNodeFormatException.class);

    try (TestCluster cluster = varve.start()) {
      assertThat(cluster.fs().exists(new Path("/later"))).isTrue();
    }
  }

  private static void writeTwoShortBlocks(DistributedFileSystem fs) throws IOException {
    try (OutputStream first = fs.create(TWO_BLOCKS)) {
      first.write(new byte[512]);
    }
    try (OutputStream second =
        fs.append(TWO_BLOCKS, EnumSet.of(CreateFlag.APPEND, CreateFlag.NEW_BLOCK), 512, null)) {
      second.write(1);
    }
  }

  /** The checksum of the file in the snapshot names the size of its first block's replicas. */
  private static void assertFirstOfTwoBlocksNeverGrows(DistributedFileSystem fs)
      throws IOException {
    Path frozen = new Path(fs.createSnapshot(TWO_BLOCKS.getParent(), "s"), TWO_BLOCKS.getName());
    FileChecksum before = fs.getFileChecksum(frozen);
    fs.truncate(TWO_BLOCKS, 512);
    try (OutputStream more = fs.append(TWO_BLOCKS)) {
      more.write(new byte[1_024]);
    }
    assertThat(fs.getFileChecksum(frozen)).isEqualTo(before);
    fs.deleteSnapshot(TWO_BLOCKS.getParent(), "s");
  }

  private static void rollBackAndDeleteEverySnapshot(
      DistributedFileSystem fs, SnapshotAdmin admin, Random random) throws IOException {
    List<Path> snapshots = new ArrayList<>();
    for (String root : RandomApacheHistory.ROOTS) {
      Stream.of(fs.listStatus(new Path(root, ".snapshot")))
          .forEach(snapshot -> snapshots.add(snapshot.getPath()));
    }
    Collections.shuffle(snapshots, random);
    Map<Path, Map<String, String>> contents = new HashMap<>();
    for (Path snapshot : snapshots) {
      contents.put(snapshot, NamespaceDump.beneath(fs, snapshot.toUri().getPath()));
    }
    for (Path snapshot : snapshots) {
      Path root = snapshot.getParent().getParent();
      admin.startRollback(root, snapshot.getName(), RollbackOption.NO_BACKUP).await();
      assertThat(NamespaceDump.beneath(fs, root.toUri().getPath()))
          .as("rolled back to %s", snapshot)
          .isEqualTo(contents.get(snapshot));
      fs.deleteSnapshot(root, snapshot.getName());
    }
  }

  private void startApache(int dataNodes) throws IOException {
    apache =
        new MiniDFSCluster.Builder(apacheConf, stores.newDirectory().toFile())
            .numDataNodes(dataNodes)
            .build();
    apache.waitActive();
    names = java.nio.file.Path.of(apache.getNameDirs(0).iterator().next());
  }

  private void save() throws IOException {
    apache.getFileSystem().setSafeMode(SafeModeAction.ENTER);
    apache.getFileSystem().saveNamespace();
  }

  private FsImageImporter.Summary importImage(boolean force) throws IOException {
    return StoreFormatter.importImage(varveConf, names, force, NO_PROGRESS_LISTENER);
  }

  private void assertRefused(String... causes) throws IOException {
    assertThatThrownBy(() -> importImage(false))
        .isInstanceOf(IOException.class)
        .hasMessageContainingAll(causes);
    try (Store store = StoreFactory.open(varveConf.get(StoreFormatter.URL_KEY), varveConf)) {
      assertThat(
              new TransactionRunner(store)
                  .<Optional<FileSystemIdentity>>read(FileSystemIdentity::read))
          .isEmpty();
    }
  }

  private Map<String, Long> modificationTimes() throws IOException {
    try (Stream<java.nio.file.Path> files = Files.walk(names)) {
      return files.collect(
          Collectors.toMap(Object::toString, file -> file.toFile().lastModified()));
    }
  }
}
