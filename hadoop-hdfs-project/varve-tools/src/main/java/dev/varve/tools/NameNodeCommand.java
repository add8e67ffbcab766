package dev.varve.tools;

import dev.varve.namenode.NameNode;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.migration.FsImageImporter;
import dev.varve.tools.admin.ProgressBar;
import java.io.File;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Clock;
import java.util.Locale;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.jspecify.annotations.Nullable;

/** {@code hdfs namenode}: runs a NameNode, formats its store, or imports an fsimage. */
final class NameNodeCommand {
  private static final String USAGE =
      """
      Usage: hdfs namenode [-conf FILE] [-D key=value]...
                           [-format [-force] [-clusterid ID] | -import IMAGE_DIR [-force]]

      Runs a NameNode on the store that dfs.varve.store.url names, until SIGTERM or Ctrl-C.

        -conf FILE      read settings from this file too
        -D key=value    override a setting
        -format         put an empty file system in the store, and exit
        -import DIR     put a stopped Apache NameNode's newest image in the store, and exit
        -force          with either: erase the file system that is there, unless
                        dfs.reformat.disabled or dfs.namenode.support.allow.format forbids it
        -clusterid ID   with -format: use this cluster id rather than a new one
      """;

  private final Configuration conf = new HdfsConfiguration();
  private boolean format;
  private boolean force;
  private @Nullable String clusterId;
  private @Nullable String imageDirectory;

  private NameNodeCommand(OptionReader optionReader) throws CommandLineException, IOException {
    for (String option = optionReader.nextOption();
        option != null;
        option = optionReader.nextOption()) {
      switch (option.toLowerCase(Locale.ROOT)) {
        case "-conf" -> addFile(optionReader.valueOf(option));
        case "-format" -> format = true;
        case "-import" -> imageDirectory = optionReader.valueOf(option);
        case "-force" -> force = true;
        case "-clusterid" -> clusterId = optionReader.valueOf(option);
        case "-noninteractive" -> {} // Scripts written for Apache HDFS pass it; nothing here asks.
        default -> throw OptionReader.unknown(option);
      }
    }
    if (format && imageDirectory != null) {
      throw new CommandLineException("Give either -format or -import");
    }
    if (!format && (clusterId != null || (force && imageDirectory == null))) {
      throw new CommandLineException(
          "-force and -clusterid go with -format, and -force also with -import");
    }
    Daemon.applySettings(conf, optionReader.settings());
  }

  static void run(String[] args) throws Exception {
    if (OptionReader.containsHelp(args)) {
      System.out.print(USAGE);
      return;
    }
    NameNodeCommand command = new NameNodeCommand(new OptionReader(args));
    Logging.limitToWarnings();
    if (command.format) {
      command.format();
    } else if (command.imageDirectory != null) {
      command.importImage(command.imageDirectory);
    } else {
      command.serve();
    }
  }

  private void addFile(String name) throws IOException {
    File file = new File(name);
    if (!file.isFile()) {
      throw new FileNotFoundException("There is no file " + name); // Hadoop would ignore it.
    }
    ConfigFileChecker.check(file.toURI().toURL());
    conf.addResource(new Path(file.toURI()));
  }

  private void format() throws IOException {
    Clock clock = Clock.systemUTC();
    FileSystemIdentity identity =
        clusterId == null
            ? FileSystemIdentity.generate(clock)
            : FileSystemIdentity.generate(clusterId, clock);
    StoreFormatter.format(conf, identity, force);
    System.out.println(
        "Formatted " + StoreFormatter.describeStore(conf) + " as cluster " + identity.clusterId());
    System.exit(0);
  }

  private void importImage(String directory) throws IOException {
    FsImageImporter.Summary summary;
    try (ProgressBar bar = new ProgressBar()) {
      summary =
          StoreFormatter.importImage(
              conf,
              new File(directory).toPath(),
              force,
              (phase, done, total) -> {
                if (done % 5_000 == 1) {
                  bar.show(phase, done, total);
                }
              });
    }
    summary
        .skipped()
        .forEach(things -> System.out.println("Not imported, as Varve cannot use them: " + things));
    System.out.printf(
        "Imported %d inodes, %d blocks and %d snapshots into %s%n",
        summary.inodes(),
        summary.blocks(),
        summary.snapshots(),
        StoreFormatter.describeStore(conf));
    System.exit(0);
  }

  private void serve() throws IOException, InterruptedException {
    NameNode nameNode = NameNode.start(conf);
    Logging.removeLimit();
    Daemon.runUntilSignal(
        nameNode,
        "Ready: NameNode %s on %s"
            .formatted(nameNode.rpcEndpoint().hostAndPort(), StoreFormatter.describeStore(conf)));
  }
}
