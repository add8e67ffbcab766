package dev.varve.namenode.rpc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.SnapshotAdmin;
import dev.varve.dal.Await;
import dev.varve.dal.Key;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.ThreadStacks;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.JobTables;
import dev.varve.namenode.jobs.rows.JobRow;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.junit.Test;

public class DeferredCallExecutorTest {
  private static final long JOB = 7;
  private static final int WRITERS = 6;

  @Test
  public void moreWritersThanHandlersWaitForAJobWhileReadsGoOn() throws Exception {
    ExecutorService clients = Executors.newCachedThreadPool();
    try (TestCluster cluster =
        TestCluster.builder()
            .dataNodes(0)
            .set(DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY, 1)
            .start()) {
      Path root = new Path("/");
      Path file = new Path("/file");
      cluster.fs().create(file, (short) 1).close();
      cluster.fs().setPermission(root, new FsPermission((short) 0777));
      DistributedFileSystem ann = TestCluster.as("ann", List.of(), () -> cluster.fs(0));
      freezeRoot(cluster.nameNode(0).runner(), true);

      List<Future<Boolean>> made = new ArrayList<>();
      for (int i = 0; i < WRITERS; i++) {
        Path directory = new Path("/d" + i);
        made.add(clients.submit(() -> ann.mkdirs(directory)));
      }
      Await.until("all writers wait", () -> threadsAwaitingAJob() == WRITERS);
      Future<Boolean> refused = clients.submit(() -> ann.mkdirs(file));
      Await.until("the last one waits too", () -> threadsAwaitingAJob() == WRITERS + 1);
      assertThat(ann.listStatus(root)).hasSize(1);
      freezeRoot(cluster.nameNode(0).runner(), false);

      for (Future<Boolean> answer : made) {
        assertThat(answer.get()).isTrue();
      }
      assertThatThrownBy(refused::get).hasCauseExactlyInstanceOf(FileAlreadyExistsException.class);
      assertThat(ann.listStatus(root))
          .filteredOn(FileStatus::isDirectory)
          .extracting(FileStatus::getOwner)
          .hasSize(WRITERS)
          .containsOnly("ann");
    } finally {
      clients.shutdownNow();
    }
  }

  @Test
  public void clientsThatPollAJobHoldNoHandler() throws Exception {
    ExecutorService clients = Executors.newCachedThreadPool();
    try (TestCluster cluster =
            TestCluster.builder()
                .dataNodes(0)
                .set(DFSConfigKeys.DFS_NAMENODE_HANDLER_COUNT_KEY, 1)
                .start();
        SnapshotAdmin admin = SnapshotAdmin.connect(cluster.fs())) {
      freezeRoot(cluster.nameNode(0).runner(), true);

      for (int i = 0; i < WRITERS; i++) {
        clients.submit(() -> admin.job(JOB).await());
      }

      Await.until("more of them wait than there are handlers", () -> threadsAwaitingAJob() > 1);
    } finally {
      clients.shutdownNow();
    }
  }

  /** The job is of no known kind, so it lasts until its row is removed. */
  private static void freezeRoot(TransactionRunner runner, boolean frozen) throws IOException {
    runner.update(
        tx -> {
          tx.updateAtCommit(
              JobTables.RUNNING,
              Key.of(0).add(-JOB),
              row -> frozen ? JobRow.newBuilder().setId(JOB).build() : null);
          tx.updateAtCommit(
              NamespaceTables.ENTRIES,
              NamespaceTables.ROOT_ENTRY_KEY,
              root ->
                  root.toBuilder()
                      .setLive(root.getLive().toBuilder().setFrozenBy(frozen ? JOB : 0))
                      .build());
        });
  }

  private static long threadsAwaitingAJob() {
    return ThreadStacks.countIn(JobLauncher.class, "await");
  }
}
