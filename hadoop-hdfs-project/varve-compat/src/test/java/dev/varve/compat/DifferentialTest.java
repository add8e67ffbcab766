package dev.varve.compat;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Maps;
import dev.varve.compat.RandomCallGenerator.Call;
import dev.varve.namenode.AuditLogCapturer;
import dev.varve.namenode.TestCluster;
import java.io.File;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.stream.LongStream;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.MiniDFSCluster;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.security.AccessControlException;
import org.junit.jupiter.api.AfterAll;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.DynamicTest;
import org.junit.jupiter.api.TestFactory;
import org.junit.jupiter.api.extension.ExtendWith;
import org.junit.jupiter.api.io.TempDir;

/**
 * The same random calls, from several users, go to Apache's NameNode and to Varve's two. Answers,
 * classes of exceptions, audit lines and trees must agree. {@code -Dseed=N -Dhistories=M} chooses
 * other histories than the usual ones.
 */
@ExtendWith(SharedCluster.class)
class DifferentialTest {
  private static final int CALLS = 500;
  private static final int CALLS_BETWEEN_COMPARISONS = 20;

  /**
   * Varve allows concat of files that are in snapshots, and getQuotaUsage without access to the
   * whole subtree.
   */
  private static final Map<String, String> REFUSED_BY_APACHE_ALONE =
      Map.of(
          "concat",
          SnapshotException.class.getName(),
          "getQuotaUsage",
          AccessControlException.class.getName());

  private record User(String name, DistributedFileSystem apache, DistributedFileSystem varve) {}

  /** A call's result, and its audit lines up to and including the source path. */
  private record Outcome(String answer, List<String> audit) {}

  @TempDir static File apacheFiles;
  private static MiniDFSCluster apache;
  private static AuditLogCapturer audit;
  private static final List<User> USERS = new ArrayList<>();

  @BeforeAll
  static void start() throws Exception {
    Configuration conf = new HdfsConfiguration();
    // Apache's NameNode has a client wait for the report of a file's last block.
    conf.setInt(HdfsClientConfigKeys.BlockWrite.LOCATEFOLLOWINGBLOCK_INITIAL_DELAY_MS_KEY, 2);
    conf.setInt(HdfsClientConfigKeys.BlockWrite.LOCATEFOLLOWINGBLOCK_RETRIES_KEY, 15);
    apache = new MiniDFSCluster.Builder(conf, apacheFiles).numDataNodes(1).build();
    apache.waitActive();
    audit = new AuditLogCapturer();
    USERS.add(connect("superuser", conf));
    for (int i = 0; i < RandomCallGenerator.USERS.size(); i++) {
      String name = RandomCallGenerator.USERS.get(i);
      List<String> groups = RandomCallGenerator.GROUPS.subList(i, Math.min(i + 2, 3));
      USERS.add(TestCluster.as(name, groups, () -> connect(name, conf)));
    }
  }

  @AfterAll
  static void stop() throws IOException {
    audit.close();
    for (User user : USERS) {
      user.apache.close();
    }
    apache.close();
  }

  @TestFactory
  Stream<DynamicTest> bothNameNodesAgree() {
    long first = Long.getLong("seed", 1);
    return LongStream.range(first, first + Integer.getInteger("histories", 10))
        .mapToObj(seed -> DynamicTest.dynamicTest("seed " + seed, () -> check(seed)));
  }

  private static User connect(String name, Configuration conf) throws IOException {
    TestCluster varve = SharedCluster.get();
    return new User(
        name,
        (DistributedFileSystem) FileSystem.newInstance(apache.getURI(), conf),
        varve.newClient(varve.uri(USERS.size() % 2), conf));
  }

  private static void check(long seed) throws IOException {
    Random random = new Random(seed);
    String top = "/history" + seed;
    User superuser = USERS.get(0);
    for (DistributedFileSystem fs : List.of(superuser.apache, superuser.varve)) {
      FileSystem.mkdirs(fs, new Path(top), new FsPermission((short) 0777));
      fs.setOwner(new Path(top), "ann", "green");
      fs.allowSnapshot(new Path(top));
    }
    RandomCallGenerator calls = new RandomCallGenerator(random, top, seed % 3 == 0);
    List<String> history = new ArrayList<>();
    try {
      for (int i = 1; i <= CALLS; i++) {
        compare(USERS.get(random.nextInt(USERS.size())), calls.next(), history);
        if (i % CALLS_BETWEEN_COMPARISONS == 0) {
          calls.setKnownPaths(compareTrees(top));
        }
      }
      for (FileStatus snapshot : superuser.apache.listStatus(new Path(top, ".snapshot"))) {
        compareTrees(snapshot.getPath().toUri().getPath());
      }
    } catch (AssertionError e) {
      System.out.println("seed " + seed + "\n" + String.join("\n", history));
      throw e;
    } finally {
      for (FileStatus snapshot : superuser.varve.listStatus(new Path(top, ".snapshot"))) {
        superuser.varve.deleteSnapshot(new Path(top), snapshot.getPath().getName());
      }
      superuser.varve.delete(new Path(top), true);
    }
  }

  private static void compare(User user, Call call, List<String> history) {
    Outcome expected = outcome(call, user.apache);
    if (expected.answer.equals(REFUSED_BY_APACHE_ALONE.get(call.text().split(" ", 2)[0]))) {
      return;
    }
    history.add(user.name + ": " + call.text() + " = " + expected.answer);
    Outcome actual = outcome(call, user.varve);
    assertThat(actual).as("%s: %s", user.name, call.text()).isEqualTo(expected);
  }

  private static Outcome outcome(Call call, DistributedFileSystem fs) {
    audit.take();
    String answer;
    try {
      answer =
          ResultDescriber.maskSnapshotDifferences(
              call.text(), ResultDescriber.of(call.body().on(fs)));
    } catch (IOException e) {
      answer = e instanceof RemoteException remote ? remote.getClassName() : e.getClass().getName();
    }
    return new Outcome(
        answer,
        audit.take().stream().map(line -> line.substring(0, line.indexOf("\tdst="))).toList());
  }

  /** Checks that both file systems hold the same tree, and returns its paths. */
  private static Set<String> compareTrees(String top) throws IOException {
    Map<String, String> expected = ResultDescriber.ofTree(USERS.get(0).apache, top);
    assertThat(Maps.difference(ResultDescriber.ofTree(USERS.get(0).varve, top), expected))
        .as("Varve's tree on the left, Apache's on the right")
        .hasToString("equal");
    return expected.keySet();
  }
}
