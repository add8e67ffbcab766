package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.catchThrowable;

import com.google.common.io.Closer;
import dev.varve.dal.Await;
import dev.varve.dal.postgres.PostgresProxy;
import dev.varve.dal.postgres.PostgresServer;
import java.util.HashSet;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Callable;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.StandbyException;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;

/** NameNode processes whose PostgreSQL server loses replies, goes away or fails over. */
public class DatabaseFaultTest {
  @ClassRule public static final Terminal TERMINAL = new Terminal(DatabaseFaultTest.class);

  private static final Closer CLOSER = Closer.create();

  private static PostgresServer database;
  private static PostgresProxy proxy;
  private static ProcessCluster cluster;

  @BeforeClass
  public static void start() throws Exception {
    database = CLOSER.register(new PostgresServer());
    proxy = CLOSER.register(new PostgresProxy(database.newDatabase()));
    cluster = CLOSER.register(new ProcessCluster(TERMINAL, proxy.url(), 2, 1));
  }

  @AfterClass
  public static void verify() throws Exception {
    try (CLOSER) {
      if (cluster != null) {
        cluster.verify();
      }
    }
  }

  @Test
  public void aCommitWhoseReplyIsLostHappensOnceAndSucceeds() throws Exception {
    // This client never retries, and each of its calls would fail if it were applied twice.
    DistributedFileSystem fs = cluster.direct(0);
    Path root = new Path("/lost");
    Path created = new Path(root, "created");
    Path renamed = new Path(root, "renamed");
    fs.mkdirs(root);
    fs.allowSnapshot(root);

    losingTheReply("created", () -> fs.create(created, false)).close();
    assertThat(losingTheReply("renamed", () -> fs.rename(created, renamed))).isTrue();
    losingTheReply("yesterday", () -> fs.createSnapshot(root, "yesterday"));
    assertThat(losingTheReply("renamed", () -> fs.delete(renamed, false))).isTrue();

    assertThat(fs.listStatus(root)).isEmpty();
    assertThat(fs.listStatus(new Path(root, ".snapshot"))).hasSize(1);
    assertThat(fs.listStatus(new Path(root, ".snapshot/yesterday")))
        .extracting(status -> status.getPath().getName())
        .containsExactly("renamed");
  }

  @Test
  public void serviceResumesWhenTheDatabaseIsBack() throws Exception {
    DistributedFileSystem fs = cluster.direct(0);
    Path refused = new Path("/refused");
    try (MixedLoad load = new MixedLoad(cluster, new Path("/outage"))) {
      database.stop();
      try {
        Set<String> refusals = new HashSet<>();
        Await.until(
            "the outage has outlasted the NameNode's lease",
            () -> {
              RemoteException refusal = (RemoteException) catchThrowable(() -> fs.mkdirs(refused));
              refusals.add(refusal.getClassName());
              return refusals.contains(StandbyException.class.getName());
            });
        assertThat(refusals)
            .isSubsetOf(RetriableException.class.getName(), StandbyException.class.getName());
      } finally {
        database.start();
      }
      load.awaitProgress();
      load.finishAndCheck();
    }
    cluster.awaitRecovery(0);
    cluster.awaitRecovery(1);
    assertThat(fs.exists(refused)).isFalse();
    assertThat(cluster.members()).containsExactlyInAnyOrder(0, 1);
  }

  @Test
  public void aFileThatAPromotedStandbyBringsBackStillHasItsBlocks() throws Exception {
    try (Closer closer = Closer.create()) {
      PostgresServer primary = closer.register(new PostgresServer());
      String url = primary.newDatabase();
      PostgresServer standby = closer.register(primary.newStandby());
      ProcessCluster lagging =
          closer.register(
              new ProcessCluster(
                  closer.register(new Terminal(DatabaseFaultTest.class)),
                  standby.addedTo(url),
                  1,
                  1,
                  Map.of("dfs.varve.store.postgresql.durability.lag", "1h")));
      DistributedFileSystem fs = lagging.direct(0);
      Path file = new Path("/deleted");
      try (FSDataOutputStream out = fs.create(file, (short) 1)) {
        out.writeUTF("still here");
      }
      primary.awaitReplication();
      standby.stop();

      assertThat(fs.delete(file, false)).isTrue();
      Set<Long> heartbeats = new HashSet<>();
      Await.until(
          "the DataNode has had several chances to fetch the deletion",
          () -> heartbeats.add(fs.getDataNodeStats()[0].getLastUpdate()) && heartbeats.size() > 4);
      primary.stop();
      standby.start();
      standby.promote();

      lagging.awaitRecovery(0);
      lagging.awaitAllLive();
      try (FSDataInputStream in = fs.open(file)) {
        assertThat(in.readUTF()).isEqualTo("still here");
      }
      lagging.verify();
    }
  }

  @Test
  public void aPasswordComesFromACredentialProvider() throws Exception {
    database.execute("CREATE ROLE keeper LOGIN PASSWORD 'sesame'");
    database.execute("CREATE DATABASE kept OWNER keeper");
    String store =
        "-Ddfs.varve.store.url="
            + proxy.url().replaceFirst("/\\w+\\?user=\\w+", "/kept?user=keeper");
    assertThat(TERMINAL.hdfs("namenode", "-format", store).failsInOneLine()).contains("password");

    String provider = "localjceks://file" + TERMINAL.home().resolveSibling("store.jceks");
    TERMINAL
        .hdfs(
            "credential",
            "create",
            "dfs.varve.store.password",
            "-value",
            "sesame",
            "-provider",
            provider)
        .succeeds();
    ChildProcess format =
        TERMINAL.hdfs(
            "namenode", "-format", store, "-Dhadoop.security.credential.provider.path=" + provider);
    assertThat(format.succeeds() + format.err()).startsWith("Formatted").doesNotContain("sesame");
  }

  private static <T> T losingTheReply(String name, Callable<T> call) throws Exception {
    int faults = proxy.faults();
    proxy.breakNext(PostgresProxy.Fault.LOST_REPLY, name);
    T result = call.call();
    assertThat(proxy.faults()).as("the replies lost").isEqualTo(faults + 1);
    return result;
  }
}
