package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.within;

import com.google.common.base.Stopwatch;
import dev.varve.dal.Await;
import dev.varve.dal.RetryCache;
import dev.varve.namenode.http.WebClient;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.StringWriter;
import java.nio.file.Files;
import java.time.Duration;
import java.util.EnumSet;
import java.util.List;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.crypto.CryptoProtocolVersion;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.log4j.Logger;
import org.apache.log4j.SimpleLayout;
import org.apache.log4j.WriterAppender;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** NameNodes on machines with wrong clocks, among stock DataNodes and clients with right ones. */
public class WrongClocksTest {
  private static final Duration RIGHT = Duration.ZERO;
  private static final Duration YEAR = Duration.ofDays(365);
  private static final Path FILE = new Path("/file");
  private static final Path TRASH = new Path("/user/ann/.Trash");

  @Rule public final TemporaryFolder folder = new TemporaryFolder();
  private final StringWriter log = new StringWriter();
  private final WriterAppender appender = new WriterAppender(new SimpleLayout(), log);
  private final Logger logger = Logger.getLogger(NameNode.class.getPackageName());
  private TestCluster cluster;

  @Before
  public void listen() {
    logger.addAppender(appender);
  }

  @After
  public void close() throws IOException {
    logger.removeAppender(appender);
    if (cluster != null) {
      cluster.verifyAndClose();
    }
  }

  @Test
  public void oneThatJoinsWarnsAndCostsNeitherWritesNorALease() throws Exception {
    cluster = TestCluster.builder().nameNodes(2).start();
    Configuration unpooled = cluster.conf();
    unpooled.setInt(CommonConfigurationKeysPublic.IPC_CLIENT_CONNECTION_MAXIDLETIME_KEY, 0);
    try (FSDataOutputStream writer = cluster.fs(0).create(FILE)) {
      for (Duration error : List.of(Duration.ofSeconds(60), YEAR, YEAR.negated())) {
        log.getBuffer().setLength(0);
        startAgain(1, error);
        DistributedFileSystem wrong = cluster.newClient(cluster.uri(1), unpooled);

        assertThat(cluster.isInSafeMode()).isFalse();
        assertLeaseIsHeld(wrong, writer);
        assertDatesAreRight(wrong);
        assertThat(log.toString())
            .containsPattern(
                "WARN - This machine's clock is \\d+ s "
                    + (error.isNegative() ? "behind" : "ahead"));
        assertThat(metric(1, "varve_clock_skew_millis"))
            .isCloseTo(error.toMillis(), within(2_000L));
        assertThat(metric(0, "varve_clock_skew_millis")).isCloseTo(0, within(2_000L));
      }
    }
  }

  @Test
  public void noStepOfEitherClockCostsALeaseButSilenceStillDoes() throws Exception {
    cluster = TestCluster.builder().start();
    DistributedFileSystem other = cluster.fs(0);
    try (FSDataOutputStream writer = cluster.fs().create(FILE)) {
      step(0, YEAR);
      assertLeaseIsHeld(other, writer);
      step(0, RIGHT);
      cluster.machineClock(0).addMonotonicError(Duration.ofHours(1));
      assertLeaseIsHeld(other, writer);
      cluster.nameNode(0).clock().sync();
      assertLeaseIsHeld(other, writer);
    }

    // Cluster time is now an hour from the date, and this writer never renews.
    cluster
        .nameNode(0)
        .clientProtocol()
        .create(
            "/abandoned",
            FsPermission.getFileDefault(),
            "silent",
            new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE)),
            true,
            (short) 1,
            1 << 20,
            CryptoProtocolVersion.supported(),
            null,
            null);
    assertThatThrownBy(() -> other.append(new Path("/abandoned")))
        .hasMessageContaining("currently owned by");
    runQuickly(Duration.ofSeconds(70));
    other.append(new Path("/abandoned")).close();
  }

  @Test
  public void aLeaderWhoseClockStepsKillsNoLiveDataNodeAndStillFindsADeadOne() throws Exception {
    cluster =
        TestCluster.builder()
            .nameNodes(2)
            .set(DFSConfigKeys.DFS_NAMENODE_HEARTBEAT_RECHECK_INTERVAL_KEY, 2_500)
            .start();
    assertThat(cluster.nameNode(0).membership().isLeader()).isTrue();
    step(0, Duration.ofMinutes(20));
    // For longer than the 15 s after which a silent DataNode is dead.
    for (int i = 0; i < 4; i++) {
      runQuickly(Duration.ofSeconds(3));
      awaitHeartbeat();
      assertThat(cluster.fs(0).getDataNodeStats(DatanodeReportType.DEAD)).isEmpty();
    }
    assertThat(log.toString()).doesNotContain("is dead");

    cluster.stopNameNode(1);
    step(0, RIGHT);
    cluster.stopDataNode(0);
    DistributedFileSystem fs = cluster.fs(0);
    Stopwatch lap = Stopwatch.createStarted();
    Await.until(
        "the DataNode is dead",
        () -> {
          runQuickly(lap.elapsed()); // Twice as fast.
          lap.reset().start();
          return fs.getDataNodeStats(DatanodeReportType.DEAD).length == 1;
        });
  }

  @Test
  public void aLoneStartInAWrongYearServesWithBlockTokensAndLeavesNoWrongDates() throws Exception {
    cluster =
        TestCluster.builder().set(DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_ENABLE_KEY, true).start();
    for (Duration error : List.of(YEAR.negated(), YEAR)) {
      log.getBuffer().setLength(0);
      startAgain(0, error);
      cluster.awaitReady();
      assertThat(log.toString()).contains("check that it is right");
      writeAndRead();

      step(0, RIGHT);
      writeAndRead();
      awaitHeartbeat();
      assertDatesAreRight(cluster.fs());
      assertThat(metric(0, "varve_cluster_time_offset_millis")).isGreaterThan(YEAR.toMillis() / 2);
    }
  }

  @Test
  public void maintenanceEndsByTheDateAndNotByClusterTime() throws Exception {
    java.nio.file.Path hosts = folder.newFile().toPath();
    cluster = TestCluster.builder().set(DFSConfigKeys.DFS_HOSTS, hosts).start();
    cluster.machineClock(0).addMonotonicError(YEAR);
    cluster.nameNode(0).clock().sync();
    Files.writeString(
        hosts,
        "[{\"hostName\": \"127.0.0.1\", \"adminState\": \"IN_MAINTENANCE\", \"maintenanceExpireTimeInMS\": %d}]"
            .formatted(System.currentTimeMillis() + Duration.ofHours(1).toMillis()));
    cluster.fs().refreshNodes();
    awaitHeartbeat();
    awaitHeartbeat();
    assertThat(dataNode().isMaintenance()).isTrue();

    step(0, Duration.ofHours(2));
    Await.until("the maintenance is over", () -> dataNode().isInService());
  }

  @Test
  public void aStartInAWrongYearForgetsNoAnswerThatAClientMayAskForAgain() throws Exception {
    cluster =
        TestCluster.builder()
            .dataNodes(0)
            .set(DFSConfigKeys.DFS_NAMENODE_RETRY_CACHE_EXPIRYTIME_MILLIS_KEY, 3_000)
            .start();
    cluster.fs(0).mkdirs(new Path("/a"));
    cluster.fs(0).rename(new Path("/a"), new Path("/b"));
    assertThat(hasRetryCacheEntries()).isTrue();
    long stopped = System.nanoTime();
    startAgain(0, YEAR);

    Await.until("the answer is forgotten", () -> !hasRetryCacheEntries());
    assertThat(Duration.ofNanos(System.nanoTime() - stopped))
        .isGreaterThan(Duration.ofMillis(2_900));
  }

  @Test
  public void theTrashOutlastsWrongYearsAndIsEmptiedInItsTime() throws Exception {
    cluster =
        TestCluster.builder()
            .dataNodes(0)
            .set("fs.trash.interval", 10)
            .set("fs.trash.checkpoint.interval", 0.01)
            .start();
    FileSystem fs = cluster.fs();
    // The last two wrap around the century that a checkpoint's name lacks.
    List<Duration> errors =
        List.of(RIGHT, YEAR, YEAR.multipliedBy(-55), YEAR.multipliedBy(60), RIGHT);
    for (Duration error : errors) {
      step(0, error);
      fs.mkdirs(new Path(TRASH, "Current/deleted"));
      Await.until("it is in a checkpoint", () -> !fs.exists(new Path(TRASH, "Current")));
    }
    assertThat(fs.listStatus(TRASH)).hasSize(errors.size());

    runQuickly(Duration.ofMinutes(12));
    Await.until("the trash is empty", () -> fs.listStatus(TRASH).length == 0);
  }

  private void startAgain(int nameNode, Duration error) throws Exception {
    cluster.stopNameNodeAndFreeItsPort(nameNode);
    cluster.machineClock(nameNode).setWallError(error);
    cluster.startNameNode(nameNode);
  }

  private void step(int nameNode, Duration error) throws IOException {
    cluster.machineClock(nameNode).setWallError(error);
    cluster.nameNode(nameNode).clock().sync();
  }

  /** Lets time pass for the first NameNode, in strides that are too short to be outages. */
  private void runQuickly(Duration time) throws IOException {
    for (long left = time.toMillis(); left > 0; left -= 2_000) {
      cluster.machineClock(0).advance(Duration.ofMillis(Math.min(left, 2_000)));
      cluster.nameNode(0).clock().sync();
    }
  }

  private static void assertLeaseIsHeld(FileSystem rival, FSDataOutputStream writer)
      throws IOException {
    assertThatThrownBy(() -> rival.append(FILE)).hasMessageContaining("currently owned by");
    writer.write(1);
    writer.hsync();
  }

  private static void assertDatesAreRight(DistributedFileSystem fs) throws IOException {
    long before = System.currentTimeMillis();
    Path fresh = new Path("/made-" + System.nanoTime());
    fs.mkdirs(fresh);
    assertThat(fs.getFileStatus(fresh).getModificationTime())
        .isBetween(before - 2_000, System.currentTimeMillis() + 2_000);
    assertThat(fs.getDataNodeStats()[0].getLastUpdate()).isCloseTo(before, within(50_000L));
  }

  private void writeAndRead() throws IOException {
    try (OutputStream out = cluster.fs().create(FILE)) {
      out.write(7);
    }
    try (InputStream in = cluster.fs().open(FILE)) {
      assertThat(in.readAllBytes()).containsExactly(7);
    }
  }

  private DatanodeInfo dataNode() throws IOException {
    return cluster.nameNode(0).clientProtocol().getDatanodeReport(DatanodeReportType.ALL)[0];
  }

  private void awaitHeartbeat() throws Exception {
    long last = dataNode().getLastUpdate();
    Await.until("the DataNode is heard", () -> dataNode().getLastUpdate() != last);
  }

  private boolean hasRetryCacheEntries() throws IOException {
    AtomicBoolean found = new AtomicBoolean();
    cluster.nameNode(0).runner().forEachRow(RetryCache.TABLE, row -> found.getAndSet(true));
    return found.get();
  }

  private long metric(int nameNode, String name) throws Exception {
    return new WebClient(cluster, nameNode)
        .get("/prom")
        .text()
        .lines()
        .filter(line -> line.startsWith(name + "{"))
        .mapToLong(line -> Long.parseLong(line.substring(line.lastIndexOf(' ') + 1)))
        .findFirst()
        .orElseThrow();
  }
}
