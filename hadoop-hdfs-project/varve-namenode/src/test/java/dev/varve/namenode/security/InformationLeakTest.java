package dev.varve.namenode.security;

import static dev.varve.namenode.security.SecureCluster.OWNER;
import static dev.varve.namenode.security.SecureCluster.STRANGER;
import static dev.varve.namenode.security.SecureCluster.SUPERUSER;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import dev.varve.client.JobStatus;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.Await;
import dev.varve.namenode.SnapshotClient;
import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.OpenFilesIterator;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;

/**
 * Every name and byte that a stranger must not learn contains "secret". The stranger asks in every
 * way there is, and that word must be in no answer and no refusal.
 */
public class InformationLeakTest {
  @ClassRule public static final SecureCluster SECURE = new SecureCluster(1, Map.of());

  private static final byte[] START = new byte[0];

  /** Readable by all, like the snapshots "s1" and "s2" of it. */
  private static final String ROOT = "/project";

  /** Beneath the root. A stranger cannot enter the first, and cannot list the second. */
  private static final List<String> CLOSED = List.of(ROOT + "/private", ROOT + "/dropbox");

  private static final List<Long> HIDDEN_IDS = new ArrayList<>();
  private static DistributedFileSystem alice;
  private static DistributedFileSystem bob;
  private static ClientProtocol files;
  private static SnapshotClient snapshots;
  private static SpnegoClient web;

  @BeforeClass
  public static void plantSecrets() throws Exception {
    DistributedFileSystem admin = SECURE.fs(SUPERUSER);
    alice = SECURE.fs(OWNER);
    bob = SECURE.fs(STRANGER);
    files = SECURE.connect(SECURE.user(STRANGER), 1, ClientProtocol.class);
    snapshots =
        new SnapshotClient(SECURE.connect(SECURE.user(STRANGER), 1, SnapshotProtocol.class));
    web = new SpnegoClient(SECURE, 1);
    admin.setPermission(new Path("/"), new FsPermission("777"));
    write(ROOT + "/public", "644", "public bytes");
    write(ROOT + "/guarded", "600", "secret bytes");
    admin.allowSnapshot(new Path(ROOT));
    for (String directory : CLOSED) {
      write(directory + "/secret-gone", "644", "secret bytes");
      write(directory + "/secret-dir/secret-file", "644", "secret bytes");
      alice.setPermission(
          new Path(directory), new FsPermission(directory.endsWith("box") ? "711" : "700"));
    }
    alice.createSnapshot(new Path(ROOT), "s1");
    SnapshotClient own =
        new SnapshotClient(SECURE.connect(SECURE.user(OWNER), 0, SnapshotProtocol.class));
    for (String directory : CLOSED) {
      alice.delete(new Path(directory, "secret-gone"), false);
      alice.create(new Path(directory, "secret-open")).hflush();
      for (String root : List.of(directory, directory + "/secret-dir")) {
        admin.allowSnapshot(new Path(root));
        alice.createSnapshot(new Path(root), "secret-snapshot");
      }
      finish(
          own,
          own.startClone(
              directory + "/secret-dir", "secret-snapshot", directory + "/secret-clone"));
      for (String name : List.of("secret-dir", "secret-dir/secret-file", "secret-open")) {
        HIDDEN_IDS.add(alice.getClient().getFileInfo(directory + "/" + name).getFileId());
      }
    }
    alice.createSnapshot(new Path(ROOT), "s2");
    admin.allowSnapshot(new Path(ROOT, "guarded"));
    own.create(ROOT + "/guarded", "secret-snapshot");
  }

  @Test
  public void throughSnapshotsAndListings() throws Exception {
    assertThat(ask(() -> read(ROOT + "/.snapshot/s1/public"))).contains("public bytes");
    for (String top : List.of(ROOT, ROOT + "/.snapshot/s1", "/.reserved/raw" + ROOT)) {
      assertDenied(() -> read(top + "/guarded"));
      assertDenied(() -> files.getListing(top + "/private", START, true));
      assertDenied(() -> files.getListing(top + "/dropbox", START, true));
      assertDenied(() -> files.getContentSummary(top));
    }
    for (String root : Iterables.concat(CLOSED, List.of(ROOT + "/guarded"))) {
      assertDenied(() -> files.getListing(root + "/.snapshot", START, false));
      assertDenied(() -> files.getSnapshotListing(root));
      assertDenied(() -> snapshots.list(root, START));
    }
    assertThat(files.getSnapshottableDirListing()).isNull();
    assertThat(snapshots.list(null, START).items()).isEmpty();
  }

  @Test
  public void throughDiffs() throws Exception {
    for (String scope : Iterables.concat(List.of(ROOT), CLOSED)) {
      for (String to : List.of("s2", "")) {
        assertDenied(() -> files.getSnapshotDiffReport(scope, "s1", to));
        assertDenied(() -> files.getSnapshotDiffReportListing(scope, "s1", to, START, -1));
        assertDenied(() -> snapshots.diff(scope, to, "s1", START));
      }
      assertDenied(() -> snapshots.previewRollback(scope, "s1", true, START));
    }
  }

  @Test
  public void throughClonesAndJobs() throws Exception {
    long job = snapshots.startClone(ROOT, "s1", "/loot");
    assertThat(finish(snapshots, job).state()).isEqualTo(JobStatus.State.FAILED);
    assertDenied(() -> snapshots.job(job));
    assertThat(files.getFileInfo("/loot")).isNull();

    SnapshotClient own =
        new SnapshotClient(SECURE.connect(SECURE.user(OWNER), 0, SnapshotProtocol.class));
    List<JobStatus> hers = allJobs(own);
    assertThat(hers.toString()).contains("secret-clone");
    for (JobStatus other : hers) {
      assertThat(ask(() -> snapshots.job(other.id()))).contains("There is no job");
    }
    assertThat(allJobs(snapshots)).extracting(JobStatus::user).containsOnly(STRANGER);
  }

  @Test
  public void throughInodeIds() throws Exception {
    for (long id : HIDDEN_IDS) {
      for (String rest : List.of("", "/..", "/absent", "/.snapshot")) {
        String path = "/.reserved/.inodes/" + id + rest;
        assertDenied(() -> files.getLocatedFileInfo(path, true));
        assertDenied(() -> files.getListing(path, START, false));
        assertDenied(() -> files.delete(path, true));
      }
      ask(() -> files.complete("/", "any", null, id));
    }
    long readable = files.getFileInfo(ROOT + "/public").getFileId();
    assertThat(read("/.reserved/.inodes/" + readable)).isEqualTo("public bytes");
  }

  @Test
  public void throughOpenFilesAndDamage() throws Exception {
    assertDenied(
        () -> files.listOpenFiles(0, EnumSet.allOf(OpenFilesIterator.OpenFilesType.class), "/"));
    assertDenied(() -> files.listCorruptFileBlocks("/", null));
    long block =
        alice
            .getClient()
            .getLocatedBlocks(CLOSED.get(0) + "/secret-dir/secret-file", 0)
            .get(0)
            .getBlock()
            .getBlockId();
    for (String options :
        List.of(
            "path=/project&files=1&blocks=1&openforwrite=1",
            "path=/project/dropbox&files=1&includeSnapshots=1",
            "path=/project/.snapshot&files=1",
            "path=/project/guarded&files=1&blocks=1",
            "path=/.reserved/.inodes/" + HIDDEN_IDS.get(3) + "&files=1",
            "listcorruptfileblocks=1",
            "blockId=blk_" + block)) {
      assertDenied(() -> web.as(STRANGER, "GET", "/fsck?" + options).text());
    }
  }

  @Test
  public void throughTheConsoleAndMetrics() throws Exception {
    for (String page :
        List.of(
            "/console/overview",
            "/prom",
            "/jmx?qry=Hadoop:*",
            "/webhdfs/v1/?op=GETALLSNAPSHOTDETAILS",
            "/webhdfs/v1/?op=GETTRASHROOTS&allusers=true",
            "/webhdfs/v1/?op=LISTJOBS")) {
      assertThat(ask(() -> web.as(STRANGER, "GET", page).text()))
          .doesNotContain("RemoteException", ROOT);
    }
  }

  @Test
  public void throughAnothersLease() throws Exception {
    String writer = alice.getClient().getClientName();
    try (FSDataOutputStream out = alice.create(new Path("/being-written"))) {
      out.writeBytes("secret bytes");
      out.hflush();
      long id = files.getFileInfo("/being-written").getFileId();
      LocatedBlock block = alice.getClient().getLocatedBlocks("/being-written", 0).get(0);
      assertThat(ask(() -> files.updateBlockForPipeline(block.getBlock(), writer)))
          .contains("User bob is not the lease owner");
      assertThat(ask(() -> getAdditionalDatanode("/being-written", id, block, writer)))
          .contains("User bob is not the lease owner");
      try (FSDataOutputStream own = bob.create(new Path("/decoy"))) {
        own.hflush();
        assertThat(
                ask(
                    () ->
                        getAdditionalDatanode("/decoy", 0, block, bob.getClient().getClientName())))
            .contains("is not being written to /decoy");
      }
    }
  }

  @Test
  public void throughABlockThatAnAppendWouldGrow() throws Exception {
    write("/template/file", "644", "public bytes");
    SECURE.fs(SUPERUSER).allowSnapshot(new Path("/template"));
    alice.createSnapshot(new Path("/template"), "s");
    SnapshotClient own =
        new SnapshotClient(SECURE.connect(SECURE.user(OWNER), 0, SnapshotProtocol.class));
    finish(own, own.startClone("/template", "s", "/copy"));
    alice.setPermission(new Path("/copy"), new FsPermission("700"));
    try (FSDataOutputStream out = alice.append(new Path("/copy/file"))) {
      out.writeBytes(", secret bytes");
    }
    ExtendedBlock reachable = files.getBlockLocations("/template/file", 0, 1).get(0).getBlock();
    assertThat(SECURE.cluster().dataNode(0).getFSDataset().getLength(reachable))
        .isEqualTo("public bytes".length());
  }

  private static LocatedBlock getAdditionalDatanode(
      String path, long id, LocatedBlock block, String client) throws IOException {
    DatanodeInfo[] none = DatanodeInfo.EMPTY_ARRAY;
    return files.getAdditionalDatanode(
        path, id, block.getBlock(), none, new String[0], none, 1, client);
  }

  private static void assertDenied(Callable<?> question) {
    assertThat(ask(question)).containsPattern("(Permission|Access) denied");
  }

  /** Returns the answer or the refusal, having checked that it gives nothing away. */
  private static String ask(Callable<?> question) {
    String reply;
    try {
      reply = String.valueOf(question.call());
    } catch (Exception e) {
      reply = e.toString();
    }
    assertThat(reply).doesNotContain("secret");
    return reply;
  }

  private static JobStatus finish(SnapshotClient server, long job) throws Exception {
    Await.until("the job ends", () -> server.job(job).state() != JobStatus.State.RUNNING);
    return server.job(job);
  }

  private static List<JobStatus> allJobs(SnapshotClient server) throws IOException {
    Page<JobStatus> running = server.jobs(START);
    return ImmutableList.copyOf(
        Iterables.concat(running.items(), server.jobs(running.cursor()).items()));
  }

  private static void write(String path, String mode, String text) throws IOException {
    try (FSDataOutputStream out = alice.create(new Path(path))) {
      out.writeBytes(text);
    }
    alice.setPermission(new Path(path), new FsPermission(mode));
  }

  private static String read(String path) throws IOException {
    try (InputStream in = bob.open(new Path(path))) {
      return new String(in.readAllBytes(), UTF_8);
    }
  }
}
