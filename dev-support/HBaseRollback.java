import java.io.IOException;
import java.io.OutputStream;
import java.lang.ProcessBuilder.Redirect;
import java.lang.management.ManagementFactory;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.ByteBuffer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.IntStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.FileUtil;
import org.apache.hadoop.hbase.HBaseConfiguration;
import org.apache.hadoop.hbase.ServerName;
import org.apache.hadoop.hbase.TableName;
import org.apache.hadoop.hbase.client.Admin;
import org.apache.hadoop.hbase.client.ColumnFamilyDescriptorBuilder;
import org.apache.hadoop.hbase.client.Connection;
import org.apache.hadoop.hbase.client.ConnectionFactory;
import org.apache.hadoop.hbase.client.Put;
import org.apache.hadoop.hbase.client.Result;
import org.apache.hadoop.hbase.client.ResultScanner;
import org.apache.hadoop.hbase.client.Scan;
import org.apache.hadoop.hbase.client.Table;
import org.apache.hadoop.hbase.client.TableDescriptorBuilder;

/** Shows that a snapshot of a running HBase holds every row that HBase had acknowledged. */
public final class HBaseRollback {
  private static final String USAGE =
      """
      Usage: dev-support/hbase-rollback [--rounds N] [--seconds S] [--seed N]
      Starts 'hdfs local' and HBase on loopback. Each round writes rows, with flushes and WAL rolls,
      takes a snapshot of HBase's root under that load, drops the table, kills HBase, rolls back,
      starts HBase with an empty ZooKeeper, and reads all rows. Odd rounds take the snapshot with
      'hdfs dfsadmin'. Even ones call createSnapshot, which leaves no pause after the last row.
        --rounds N    how many rounds (4)
        --seconds S   how long a round writes before its snapshot, plus up to 3 s (10)
        --seed N      for the moments of the snapshots (1)
      It exits with 1, and keeps its directory, if a row is lost or HBase does not start.
      """;

  private static final String ROOT = "/hbase";
  private static final TableName TABLE = TableName.valueOf("rows");
  private static final byte[] COLUMN = {'c'};
  private static final int WRITERS = 4;
  private static final Duration TIMEOUT = Duration.ofMinutes(4);

  /** One thread's rows of one round. It numbers them from 0, and writes one at a time. */
  private static final class Series {
    final AtomicInteger acknowledged = new AtomicInteger();

    /** The rows below this were acknowledged before the snapshot was asked for. */
    int required;

    /** The rows above this were sent after the snapshot had been taken. */
    int lastPossible;
  }

  private final Path directory = Files.createTempDirectory("varve-hbase");
  private final Path settings = directory.resolve("varve/etc/hadoop");
  private final List<Process> processes = new CopyOnWriteArrayList<>();
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private final List<Series> series = new CopyOnWriteArrayList<>();
  private final Random random;
  private final int seconds;
  private volatile boolean isLoading;
  private int starts;

  private HBaseRollback(int seconds, int seed) throws IOException {
    this.seconds = seconds;
    this.random = new Random(seed);
  }

  public static void main(String[] args) throws Exception {
    List<String> names = List.of("--rounds", "--seconds", "--seed");
    int[] values = {4, 10, 1};
    for (int i = 0; i < args.length; i += 2) {
      if (args[i].equals("--help")) {
        System.out.print(USAGE);
        return;
      }
      if (!names.contains(args[i])
          || i + 1 == args.length
          || !args[i + 1].matches("[1-9]\\d{0,5}")) {
        System.err.printf("%s is no option, or lacks a positive number%n%s", args[i], USAGE);
        System.exit(2);
      }
      values[names.indexOf(args[i])] = Integer.parseInt(args[i + 1]);
    }
    HBaseRollback run = new HBaseRollback(values[1], values[2]);
    Runtime.getRuntime().addShutdownHook(new Thread(run::killAll));
    System.out.printf("Seed %d; data and logs in %s%n", values[2], run.directory);
    try {
      run.play(values[0]);
    } catch (Exception e) {
      e.printStackTrace();
      System.out.printf("FAILED: %s%nSee the logs in %s%n", e.getMessage(), run.directory);
      System.exit(1);
    }
    run.killAll();
    FileUtil.fullyDelete(run.directory.toFile());
    System.out.println("Passed");
    System.exit(0);
  }

  private void play(int rounds) throws Exception {
    startVarve();
    HBase hbase = new HBase();
    hbase.admin.createTable(
        TableDescriptorBuilder.newBuilder(TABLE)
            .setColumnFamily(ColumnFamilyDescriptorBuilder.of(COLUMN))
            .build(),
        IntStream.range(1, WRITERS).mapToObj(i -> new byte[] {(byte) i}).toArray(byte[][]::new));
    hdfs("dfsadmin", "-allowSnapshot", ROOT);
    for (int round = 1; round <= rounds; round++) {
      String snapshot = "round-" + round;
      snapshotUnderLoad(hbase, round, snapshot);
      hbase.admin.disableTable(TABLE);
      hbase.admin.deleteTable(TABLE);
      require(!hbase.admin.tableExists(TABLE), "The table was not dropped");
      hbase.kill();
      hdfs("dfsadmin", "-snapshot", "rollback", ROOT, snapshot);
      hbase = new HBase();
      checkRows(hbase);
    }
    hbase.kill();
    hdfs("dfsadmin", "-safemode", "enter");
    hdfs("dfsadmin", "-verify");
  }

  private void snapshotUnderLoad(HBase hbase, int round, String name) throws Exception {
    isLoading = true;
    List<Series> writers = new ArrayList<>();
    List<Future<?>> load = new ArrayList<>();
    for (int i = 0; i < WRITERS; i++) {
      int number = series.size();
      writers.add(new Series());
      series.add(writers.get(i));
      load.add(threads.submit(() -> write(hbase, number)));
    }
    ServerName server = hbase.admin.getRegionServers().iterator().next();
    Future<Integer> flushes = repeat(3_100, () -> hbase.admin.flush(TABLE));
    Future<Integer> rolls = repeat(2_300, () -> hbase.admin.rollWALWriter(server));
    FileSystem files = FileSystem.get(hbase.conf);
    files.exists(new org.apache.hadoop.fs.Path(ROOT)); // Connects before the snapshot is timed.
    Thread.sleep(seconds * 1_000L + random.nextInt(3_000));

    boolean byCommand = round % 2 == 1;
    writers.forEach(writer -> writer.required = writer.acknowledged.get());
    long began = System.nanoTime();
    if (byCommand) {
      hdfs("dfsadmin", "-snapshot", "create", ROOT, name);
    } else {
      files.createSnapshot(new org.apache.hadoop.fs.Path(ROOT), name);
    }
    long millis = TimeUnit.NANOSECONDS.toMillis(System.nanoTime() - began);
    writers.forEach(writer -> writer.lastPossible = writer.acknowledged.get());

    Thread.sleep(1_000);
    isLoading = false;
    for (Future<?> writer : load) {
      writer.get();
    }
    require(writers.stream().allMatch(writer -> writer.required > 0), "A writer wrote nothing");
    System.out.printf(
        "Round %d: %d rows acknowledged before the snapshot, %d in all; %d flushes, %d WAL rolls; %s took %d ms%n",
        round,
        writers.stream().mapToInt(writer -> writer.required).sum(),
        writers.stream().mapToInt(writer -> writer.acknowledged.get()).sum(),
        flushes.get(),
        rolls.get(),
        byCommand ? "the command" : "createSnapshot",
        millis);
  }

  private Void write(HBase hbase, int number) throws IOException {
    AtomicInteger acknowledged = series.get(number).acknowledged;
    try (Table table = hbase.connection.getTable(TABLE)) {
      while (isLoading) {
        byte[] key =
            ByteBuffer.allocate(9)
                .put((byte) (number % WRITERS))
                .putInt(number)
                .putInt(acknowledged.get())
                .array();
        table.put(new Put(key).addColumn(COLUMN, COLUMN, valueOf(key)));
        acknowledged.incrementAndGet();
      }
    }
    return null;
  }

  private static byte[] valueOf(byte[] key) {
    Random bytes = new Random(ByteBuffer.wrap(key).getLong(1));
    byte[] value = new byte[1 + bytes.nextInt(1_000)];
    bytes.nextBytes(value);
    return value;
  }

  private interface Action {
    void run() throws IOException;
  }

  private Future<Integer> repeat(long pauseMillis, Action action) {
    return threads.submit(
        () -> {
          int times = 0;
          for (Thread.sleep(pauseMillis); isLoading; Thread.sleep(pauseMillis)) {
            action.run();
            times++;
          }
          return times;
        });
  }

  /** Checks the rows of all rounds so far. */
  private void checkRows(HBase hbase) throws Exception {
    hbase.await("the table is served", () -> hbase.admin.isTableAvailable(TABLE));
    long required = series.stream().mapToLong(writer -> writer.required).sum();
    long found = 0;
    long during = 0;
    long later = 0;
    long wrong = 0;
    try (Table table = hbase.connection.getTable(TABLE);
        ResultScanner rows = table.getScanner(new Scan())) {
      for (Result row : rows) {
        ByteBuffer key = ByteBuffer.wrap(row.getRow());
        Series writer = series.get(key.getInt(1));
        if (!Arrays.equals(row.getValue(COLUMN, COLUMN), valueOf(row.getRow()))) {
          wrong++;
        } else if (key.getInt(5) < writer.required) {
          found++;
        } else if (key.getInt(5) <= writer.lastPossible) {
          during++;
        } else {
          later++;
        }
      }
    }
    System.out.printf(
        "  After the rollback: %d of the %d rows of all rounds, %d written during a snapshot, %d after one, %d wrong%n",
        found, required, during, later, wrong);
    require(found == required, (required - found) + " acknowledged rows are lost");
    require(later + wrong == 0, "The table has rows that it should not have");
  }

  /** ZooKeeper, a master and a region server in one process, and a client of theirs. */
  private final class HBase {
    final Configuration conf = HBaseConfiguration.create();
    final Process process;
    final Connection connection;
    final Admin admin;

    HBase() throws Exception {
      String name = "hbase-" + ++starts;
      Path home = Files.createDirectory(directory.resolve(name));
      Configuration site = siteSettings(home);
      try (OutputStream out = Files.newOutputStream(home.resolve("hbase-site.xml"))) {
        site.writeXml(out);
      }
      conf.addResource(settings.resolve("core-site.xml").toUri().toURL());
      conf.addResource(settings.resolve("hdfs-site.xml").toUri().toURL());
      site.forEach(setting -> conf.set(setting.getKey(), setting.getValue()));

      List<String> command = new ArrayList<>();
      command.add(Path.of(System.getProperty("java.home"), "bin", "java").toString());
      command.addAll(ManagementFactory.getRuntimeMXBean().getInputArguments());
      command.addAll(List.of("-Dlevel=INFO", "-cp"));
      command.add(home + ":" + settings + ":" + System.getProperty("java.class.path"));
      command.addAll(List.of("org.apache.hadoop.hbase.master.HMaster", "start"));
      process = start(name, command);
      await("HBase has started", () -> logHas(name, "Master has completed initialization"));
      connection = ConnectionFactory.createConnection(conf);
      admin = connection.getAdmin();
    }

    void await(String what, Callable<Boolean> condition) throws Exception {
      HBaseRollback.await(process, what, condition);
    }

    void kill() throws IOException {
      connection.close();
      HBaseRollback.kill(process);
    }
  }

  /** Only addresses and directories differ from HBase's defaults. */
  private Configuration siteSettings(Path home) {
    Configuration site = new Configuration(false);
    site.set("hbase.rootdir", "hdfs://varve" + ROOT);
    site.set("hbase.tmp.dir", home.resolve("tmp").toString());
    site.set("hbase.zookeeper.quorum", "127.0.0.1");
    site.set("hbase.zookeeper.property.clientPortAddress", "127.0.0.1");
    site.setInt("hbase.zookeeper.property.clientPort", freePort(0));
    site.set("hbase.master.hostname", "localhost");
    site.set("hbase.unsafe.regionserver.hostname", "localhost");
    for (String server : List.of("master", "regionserver")) {
      site.set("hbase." + server + ".ipc.address", "127.0.0.1");
      site.setInt("hbase." + server + ".port", 0);
      site.setInt("hbase." + server + ".info.port", -1);
    }
    return site;
  }

  private void startVarve() throws Exception {
    String port = Integer.toString(freePort(0, 1, 1_000, 1_001));
    Process varve = start("varve", hdfsCommand("local", "--datanodes", "3", "--port", port));
    await(varve, "Varve has started", () -> logHas("varve", "Ready: "));
  }

  private void hdfs(String... arguments) throws Exception {
    Process process = start("commands", hdfsCommand(arguments));
    require(
        process.waitFor(TIMEOUT.toSeconds(), TimeUnit.SECONDS) && process.exitValue() == 0,
        "hdfs " + String.join(" ", arguments) + " failed");
  }

  private static List<String> hdfsCommand(String... arguments) {
    List<String> command = new ArrayList<>(List.of(System.getProperty("varve.home") + "/bin/hdfs"));
    command.addAll(List.of(arguments));
    return command;
  }

  private Process start(String log, List<String> command) throws IOException {
    ProcessBuilder builder =
        new ProcessBuilder(command)
            .redirectErrorStream(true)
            .redirectOutput(Redirect.appendTo(directory.resolve(log + ".log").toFile()));
    // The commands must reach this run's cluster, and no other.
    builder.environment().remove("HADOOP_CONF_DIR");
    builder.environment().put("VARVE_LOCAL_DIR", directory.resolve("varve").toString());
    Process process = builder.start();
    processes.add(process);
    return process;
  }

  private boolean logHas(String log, String text) throws IOException {
    return new String(Files.readAllBytes(directory.resolve(log + ".log"))).contains(text);
  }

  private static void await(Process process, String what, Callable<Boolean> condition)
      throws Exception {
    long deadline = System.nanoTime() + TIMEOUT.toNanos();
    while (!condition.call()) {
      require(process.isAlive(), "The process ended before " + what);
      require(System.nanoTime() - deadline < 0, "Gave up waiting until " + what);
      Thread.sleep(250);
    }
  }

  /** A port that is free on loopback at each of the offsets, below those that clients are given. */
  private static int freePort(int... offsets) {
    return new Random()
        .ints(100, 20_000, 30_000)
        .filter(port -> Arrays.stream(offsets).allMatch(offset -> isFree(port + offset)))
        .findFirst()
        .orElseThrow(() -> new IllegalStateException("Found no free port"));
  }

  private static boolean isFree(int port) {
    try (ServerSocket socket = new ServerSocket(port, 1, InetAddress.getLoopbackAddress())) {
      return socket.isBound();
    } catch (IOException taken) {
      return false;
    }
  }

  private void killAll() {
    processes.forEach(HBaseRollback::kill);
  }

  private static void kill(Process process) {
    if (process.isAlive()) {
      process.descendants().forEach(ProcessHandle::destroyForcibly);
      process.destroyForcibly().onExit().join();
    }
  }

  private static void require(boolean condition, String failure) {
    if (!condition) {
      throw new IllegalStateException(failure);
    }
  }
}
