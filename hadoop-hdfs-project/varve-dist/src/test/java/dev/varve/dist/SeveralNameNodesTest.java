package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.Job;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotAdmin;
import dev.varve.dal.Await;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.cluster.TestStores;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.SocketTimeoutException;
import java.security.PrivilegedExceptionAction;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.UserGroupInformation;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;

/** Three NameNode processes on PostgreSQL, or on the NDB database that {@code ndb.url} names. */
public class SeveralNameNodesTest {
  @ClassRule public static final Terminal TERMINAL = new Terminal(SeveralNameNodesTest.class);

  private static final int DIRECTORIES_TO_RESTORE = 1_500;

  private static ProcessCluster cluster;

  @BeforeClass
  public static void start() throws Exception {
    // With small batches, a job shows progress while nearly all of its work is still ahead.
    cluster =
        new ProcessCluster(
            TERMINAL,
            TestStores.forManyProcesses().newUrl(),
            3,
            2,
            Map.of(FSNamesystem.JOB_BATCH_KEY, "10"));
  }

  @AfterClass
  public static void verify() throws Exception {
    try (ProcessCluster finished = cluster) {
      if (finished != null) {
        finished.verify();
      }
    }
  }

  @Test
  public void stockToolsSeeTheWholeCluster() throws Exception {
    assertThat(TERMINAL.hdfs("haadmin", "-getAllServiceState").succeeds().lines())
        .hasSize(3)
        .allMatch(line -> line.contains("active"));
    assertThat(TERMINAL.hdfs("dfsadmin", "-report").succeeds()).contains("Live datanodes (2)");
  }

  @Test
  public void clientsCarryOnWhileEachNameNodeIsKilled() throws Exception {
    try (MixedLoad load = new MixedLoad(cluster, new Path("/killed"))) {
      int first = cluster.leader();
      for (int i = first; i < first + cluster.size(); i++) {
        int victim = i % cluster.size();
        load.awaitProgress();
        cluster.nameNode(victim).kill();
        Await.until("its lease is over", () -> !cluster.members().contains(victim));
        report("kill -9", load.awaitProgress());
        cluster.startNameNode(victim);
      }
      load.finishAndCheck();
    }
  }

  @Test
  public void aSuspendedLeaderIsReplacedAndChangesNothingWhenItWakes() throws Exception {
    int suspended = cluster.leader();
    DistributedFileSystem itsClient = cluster.impatient(suspended);
    Path late = new Path("/frozen/late");
    try (MixedLoad load = new MixedLoad(cluster, late.getParent())) {
      assertThat(itsClient.exists(late)).isFalse();
      int successor;
      cluster.nameNode(suspended).suspend();
      try {
        // The request waits in the suspended process's socket, long after its client has given up.
        assertThatThrownBy(() -> itsClient.mkdirs(late)).isInstanceOf(SocketTimeoutException.class);
        report("SIGSTOP", load.awaitProgress());
        Await.until("its lease is over", () -> !cluster.members().contains(suspended));
        successor = cluster.leader();
      } finally {
        cluster.nameNode(suspended).resume();
      }
      Await.until("it has joined again", () -> cluster.members().contains(suspended));
      cluster.awaitRecovery(suspended);
      load.awaitProgress();
      load.finishAndCheck();
      assertThat(cluster.leader()).isEqualTo(successor).isNotEqualTo(suspended);
      assertThat(itsClient.exists(late)).isFalse();
    }
  }

  @Test
  public void aLeaderThatIsStoppedHandsOverFirst() throws Exception {
    try (MixedLoad load = new MixedLoad(cluster, new Path("/stopped"))) {
      int leader = cluster.leader();
      load.awaitProgress();
      cluster.nameNode(leader).terminate();
      assertThat(cluster.members()).hasSize(2).doesNotContain(leader);
      assertThat(cluster.leader()).isNotEqualTo(leader);
      report("SIGTERM", load.awaitProgress());
      load.finishAndCheck();
      cluster.startNameNode(leader);
    }
  }

  @Test
  public void whatOneAcknowledgedTheOthersSee() throws Exception {
    List<DistributedFileSystem> owners = new ArrayList<>();
    List<DistributedFileSystem> guests = new ArrayList<>();
    UserGroupInformation guest = UserGroupInformation.createRemoteUser("guest");
    for (int i = 0; i < cluster.size(); i++) {
      int index = i;
      owners.add(cluster.direct(index));
      guests.add(
          guest.doAs(
              (PrivilegedExceptionAction<DistributedFileSystem>) () -> cluster.direct(index)));
    }
    Path top = new Path("/seen");
    Path moved = new Path("/seen-elsewhere");
    Path file = new Path(top, "a/b/file");
    for (int round = 0; round < 4 * cluster.size(); round++) {
      DistributedFileSystem writer = owners.get(round % cluster.size());
      // The same path has new inodes in each round, so whatever a NameNode remembers is stale.
      try (OutputStream out = writer.create(file, false)) {
        out.write(new byte[round]);
      }
      for (DistributedFileSystem reader : guests) {
        assertThat(reader.getFileStatus(file).getLen()).isEqualTo(round);
      }
      writer.setPermission(top, new FsPermission("700"));
      for (DistributedFileSystem reader : guests) {
        assertThatThrownBy(() -> reader.open(file)).isInstanceOf(AccessControlException.class);
      }
      writer.setPermission(top, new FsPermission("755"));
      writer.rename(top, moved);
      for (DistributedFileSystem reader : guests) {
        assertThat(reader.exists(file)).isFalse();
        try (InputStream in = reader.open(new Path(moved, "a/b/file"))) {
          assertThat(in.readAllBytes()).hasSize(round);
        }
      }
      writer.delete(moved, true);
    }
  }

  @Test
  public void aRollbackOutlivesItsNameNode() throws Exception {
    Path root = new Path("/rolled-back");
    Path tree = new Path(root, "tree");
    int victim = cluster.leader();
    DistributedFileSystem survivor = cluster.direct((victim + 1) % cluster.size());
    for (int i = 0; i < DIRECTORIES_TO_RESTORE / 10; i++) {
      survivor.mkdirs(new Path(tree, i + "/1/2/3/4/5/6/7/8/9"));
    }
    try (SnapshotAdmin victimAdmin = SnapshotAdmin.connect(cluster.direct(victim));
        SnapshotAdmin other = SnapshotAdmin.connect(survivor)) {
      victimAdmin.create(root, "whole");
      survivor.delete(tree, true);
      survivor.mkdirs(new Path(root, "damage"));
      Job job = other.job(victimAdmin.startRollback(root, "whole").id());
      Await.until("the rollback is under way", () -> job.status().done() > 0);
      cluster.nameNode(victim).kill();
      assertThat(job.status().state()).as("after the kill").isEqualTo(JobStatus.State.RUNNING);
      Await.until("the rollback is over", () -> job.status().state() != JobStatus.State.RUNNING);
      job.await();
    } finally {
      cluster.nameNode(victim).kill();
      cluster.startNameNode(victim);
    }
    assertThat(survivor.listStatus(root))
        .extracting(s -> s.getPath().getName())
        .containsExactly("tree");
    assertThat(survivor.getContentSummary(tree).getDirectoryCount())
        .isEqualTo(DIRECTORIES_TO_RESTORE + 1);
  }

  @Test
  public void similarNamesStayDistinct() throws Exception {
    SimilarNames.check(cluster.direct(0), cluster.direct(1));
  }

  /** Prints a figure for docs/operations.md. It depends on the machine, so it is not asserted. */
  private static void report(String fault, Duration maxLatency) {
    System.out.printf("Longest operation after %s: %d ms%n", fault, maxLatency.toMillis());
  }
}
