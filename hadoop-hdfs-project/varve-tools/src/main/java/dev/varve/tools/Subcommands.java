package dev.varve.tools;

import dev.varve.disk.cli.DiskCommand;
import dev.varve.tools.admin.VarveAdmin;
import java.io.IOException;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FsShell;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.balancer.Balancer;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.mover.Mover;
import org.apache.hadoop.hdfs.tools.CacheAdmin;
import org.apache.hadoop.hdfs.tools.CryptoAdmin;
import org.apache.hadoop.hdfs.tools.DFSHAAdmin;
import org.apache.hadoop.hdfs.tools.DFSck;
import org.apache.hadoop.hdfs.tools.DebugAdmin;
import org.apache.hadoop.hdfs.tools.DelegationTokenFetcher;
import org.apache.hadoop.hdfs.tools.DiskBalancerCLI;
import org.apache.hadoop.hdfs.tools.ECAdmin;
import org.apache.hadoop.hdfs.tools.GetConf;
import org.apache.hadoop.hdfs.tools.GetGroups;
import org.apache.hadoop.hdfs.tools.StoragePolicyAdmin;
import org.apache.hadoop.hdfs.tools.offlineImageViewer.OfflineImageViewerPB;
import org.apache.hadoop.hdfs.tools.snapshot.LsSnapshot;
import org.apache.hadoop.hdfs.tools.snapshot.LsSnapshottableDir;
import org.apache.hadoop.hdfs.tools.snapshot.SnapshotDiff;
import org.apache.hadoop.security.alias.CredentialShell;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;
import org.apache.hadoop.util.VersionInfo;

/** Every subcommand of {@code hdfs}. */
final class Subcommands {
  /** A subcommand's main method. */
  interface Program {
    void run(String[] args) throws Exception;
  }

  private record Subcommand(String name, String summary, Program program) {}

  private static final List<Subcommand> ALL =
      List.of(
          new Subcommand("local", "run a whole cluster on this machine", LocalCommand::run),
          new Subcommand("namenode", "run a NameNode, or format its store", NameNodeCommand::run),
          client("datanode", "run a DataNode", DataNode::main),
          client("dfs", "work with files", FsShell::main),
          client(
              "dfsadmin",
              "administer snapshots (-snapshot) and the cluster",
              tool(VarveAdmin::new)),
          client("disk", "make, serve and snapshot virtual disks", tool(DiskCommand::new)),
          client("fsck", "check files and their blocks", DFSck::main),
          client("haadmin", "show the state and health of the NameNodes", DFSHAAdmin::main),
          client("snapshotDiff", "compare two snapshots", SnapshotDiff::main),
          client("lsSnapshot", "list a directory's snapshots", LsSnapshot::main),
          client(
              "lsSnapshottableDir", "list where snapshots are allowed", LsSnapshottableDir::main),
          client("balancer", "even out the DataNodes", Balancer::main),
          client("diskbalancer", "even out one DataNode's disks", DiskBalancerCLI::main),
          client("storagepolicies", "list, get and set storage policies", StoragePolicyAdmin::main),
          client("mover", "move blocks to where their storage policy wants them", Mover::main),
          client("cacheadmin", "list cache pools (Varve has none)", CacheAdmin::main),
          client("crypto", "list encryption zones (Varve has none)", CryptoAdmin::main),
          client("ec", "list erasure coding policies (Varve has none)", ECAdmin::main),
          client(
              "fetchdt",
              "fetch, renew, cancel or print a delegation token",
              DelegationTokenFetcher::main),
          client("groups", "show users' groups", GetGroups::main),
          client("getconf", "show settings", GetConf::main),
          client("debug", "recover a lease, or check a block file", DebugAdmin::main),
          new Subcommand(
              "credential", "keep a password in a credential provider", CredentialShell::main),
          new Subcommand("oiv", "view an Apache HDFS fsimage", OfflineImageViewerPB::main),
          new Subcommand("classpath", "print the class path", args -> printClassPath()),
          new Subcommand(
              "version", "print Varve's and Hadoop's versions", args -> printVersions()));

  private static final Set<String> NOT_NEEDED = Set.of("secondarynamenode", "journalnode", "zkfc");

  private Subcommands() {}

  static Program find(String name) throws CommandLineException {
    if (NOT_NEEDED.contains(name)) {
      throw new CommandLineException(
          "Varve needs no " + name + ": its NameNodes are all active, and keep no edit log");
    }
    return ALL.stream()
        .filter(command -> command.name().equals(name))
        .findFirst()
        .orElseThrow(() -> new CommandLineException("Unknown subcommand '" + name + "'"))
        .program();
  }

  static String usage() {
    return """
        Usage: hdfs [--config DIR] [--loglevel LEVEL] SUBCOMMAND [ARGUMENT]...

        %s
        Each subcommand takes --help. Settings come from --config, or else HADOOP_CONF_DIR,
        or else the cluster that 'hdfs local' runs by default.
        """
        .formatted(
            ALL.stream()
                .map(command -> "  %-20s%s%n".formatted(command.name(), command.summary()))
                .collect(Collectors.joining()));
  }

  /** Runs a tool with Hadoop's generic options, and exits with its status. */
  private static Program tool(Supplier<Tool> tool) {
    return args -> System.exit(ToolRunner.run(new HdfsConfiguration(), tool.get(), args));
  }

  /**
   * A subcommand that needs a configured cluster. Any spelling of help is passed on as "-help",
   * which is what Hadoop's tools know.
   */
  private static Subcommand client(String name, String summary, Program program) {
    return new Subcommand(
        name,
        summary,
        args -> {
          if (args.length == 1 && OptionReader.isHelp(args[0])) {
            program.run(new String[] {"-help"});
          } else {
            requireCluster(args);
            program.run(args);
          }
        });
  }

  /**
   * Fails if nothing names a cluster, because Hadoop's tools would then work on the local file
   * system.
   */
  private static void requireCluster(String[] args) throws IOException {
    if (!ConfigFileChecker.checkSiteFiles()
        && args.length > 0
        && Stream.of(args).noneMatch(arg -> arg.matches("-(fs|conf|D.*|help|usage)|\\w+:/.*"))) {
      throw new IOException(
          "No cluster is configured: run 'hdfs local' first, or set HADOOP_CONF_DIR");
    }
  }

  private static void printClassPath() {
    System.out.println(System.getProperty("java.class.path"));
  }

  private static void printVersions() {
    String version = Hdfs.class.getPackage().getImplementationVersion();
    System.out.println("Varve " + Objects.requireNonNullElse(version, "(not packaged)"));
    System.out.println("Hadoop " + VersionInfo.getVersion());
  }
}
