import dev.varve.client.protocol.proto.CreateRequest;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Row;
import dev.varve.namenode.NameNode;
import dev.varve.namenode.embedded.ClusterLayout;
import dev.varve.namenode.embedded.EmbeddedCluster;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.SnapshotIdRange;
import java.io.IOException;
import java.lang.management.ManagementFactory;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.ForkJoinPool;
import java.util.stream.IntStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;

/**
 * Moves 100,000 inodes out of a directory that has a snapshot, and times two ways to remember that
 * the snapshot contains them: Varve's mark on the top one, and a mark on each. The second gets
 * every advantage: a thousand rows in each transaction, no locks and no attempt to be atomic.
 *
 * <p>Run: {@code java -cp NAMENODE_CLASS_PATH dev-support/MembershipMarks.java STORE_URL PORT}. The
 * store should be a new one, as the tree stays in it. The NameNode listens on that loopback port.
 */
public final class MembershipMarks {
  private static final int DIRECTORIES = 100;
  private static final int CHILDREN = 999;
  private static final int ROUNDS = 5;
  private static final int WARM_UP_ROUNDS = 2;

  private final NameNode nameNode;
  private final ClientProtocol files;

  /** The clock's time and this thread's processor time, in milliseconds. */
  private record Time(double elapsed, double processor) {
    static Time now() {
      return new Time(
          System.nanoTime() / 1e6,
          ManagementFactory.getThreadMXBean().getCurrentThreadCpuTime() / 1e6);
    }

    Time since(Time start) {
      return new Time(elapsed - start.elapsed, processor - start.processor);
    }
  }

  private MembershipMarks(NameNode nameNode) {
    this.nameNode = nameNode;
    this.files = nameNode.clientProtocol();
  }

  public static void main(String[] args) throws IOException {
    if (args.length != 2) {
      System.err.println("Usage: MembershipMarks.java STORE_URL PORT");
      System.exit(2);
    }
    ClusterLayout layout = new ClusterLayout(Path.of("."), Integer.parseInt(args[1]), 1, 0);
    Configuration conf = new HdfsConfiguration();
    layout.settings().forEach(conf::set);
    conf.set("dfs.varve.store.url", args[0]);
    try (EmbeddedCluster cluster = new EmbeddedCluster(layout, conf)) {
      cluster.startNameNodes();
      MembershipMarks benchmark = new MembershipMarks(cluster.nameNode(0));
      benchmark.build();
      benchmark.measure();
    }
  }

  private void build() {
    // Many callers share each sync of the store's log.
    ForkJoinPool callers = new ForkJoinPool(32);
    IntStream names = IntStream.range(0, DIRECTORIES * CHILDREN).parallel();
    callers
        .submit(() -> names.forEach(i -> mkdirs("/marks/0/tree/" + i % DIRECTORIES + "/" + i)))
        .join();
    callers.shutdown();
  }

  private void measure() throws IOException {
    long top = files.getFileInfo("/marks/0/tree").getFileId();
    List<Time> topOnly = new ArrayList<>();
    List<Time> eachInode = new ArrayList<>();
    long marked = 0;
    for (int round = 0; round < WARM_UP_ROUNDS + ROUNDS; round++) {
      String from = "/marks/" + round;
      String to = "/marks/" + (round + 1);
      mkdirs(to);
      nameNode
          .snapshotProtocol()
          .create(CreateRequest.newBuilder().setPath(from).setName("before").build());
      SnapshotIdRange membership =
          SnapshotIdRange.newBuilder()
              .setRoot(files.getFileInfo(from).getFileId())
              .setThrough(files.getSnapshotListing(from)[0].getSnapshotID())
              .build();
      Time start = Time.now();
      files.rename2(from + "/tree", to + "/tree", Options.Rename.NONE);
      topOnly.add(Time.now().since(start));
      marked = 1;
      for (Row<Inode> directory : markChildren(top, membership)) {
        // The leaves stand for files, so nobody looks inside them.
        marked += 1 + markChildren(directory.value().getId(), membership).size();
      }
      eachInode.add(Time.now().since(start));
    }
    report("A mark on the top", topOnly);
    report("A mark on each of " + marked, eachInode);
  }

  private List<Row<Inode>> markChildren(long directory, SnapshotIdRange membership)
      throws IOException {
    return nameNode
        .runner()
        .write(
            tx -> {
              List<Row<Inode>> children =
                  tx.scan(NamespaceTables.ENTRIES, KeyRange.prefix(Key.of(directory), CHILDREN));
              for (Row<Inode> child : children) {
                Inode.Builder marked = child.value().toBuilder();
                marked.getLiveBuilder().clearCarried().addCarried(membership);
                tx.put(NamespaceTables.ENTRIES, child.key(), marked.build());
              }
              return children;
            });
  }

  private void mkdirs(String path) {
    try {
      files.mkdirs(path, FsPermission.getDirDefault(), true);
    } catch (IOException e) {
      throw new IllegalStateException("Cannot create " + path, e);
    }
  }

  private static void report(String way, List<Time> all) {
    List<Time> warm = all.subList(WARM_UP_ROUNDS, all.size());
    double[] elapsed = warm.stream().mapToDouble(Time::elapsed).sorted().toArray();
    double[] processor = warm.stream().mapToDouble(Time::processor).sorted().toArray();
    System.out.printf(
        "%s: median %.1f ms (from %.1f to %.1f), and %.1f ms of processor time%n",
        way, elapsed[ROUNDS / 2], elapsed[0], elapsed[ROUNDS - 1], processor[ROUNDS / 2]);
  }
}
