package dev.varve.disk.cli;

import com.google.common.collect.ImmutableSet;
import dev.varve.disk.DiskBusyException;
import dev.varve.disk.DiskOption;
import dev.varve.disk.Disks;
import dev.varve.disk.cli.Subcommand.Flag;
import java.io.IOException;
import java.io.PrintStream;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.conf.Configured;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;

/** The hdfs disk command. It exits with 0, with 1 if the work failed, or with 2 on misuse. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public final class DiskCommand extends Configured implements Tool {
  private static final int FAILED = 1;
  private static final int MISUSED = 2;
  private static final ImmutableSet<String> HELP = ImmutableSet.of("-h", "-help", "--help");

  private final PrintStream out;
  private final PrintStream err;

  public DiskCommand() {
    this(System.out, System.err);
  }

  DiskCommand(PrintStream out, PrintStream err) {
    super(new Configuration());
    this.out = out;
    this.err = err;
  }

  public static void main(String[] args) throws Exception {
    // Outside the hdfs command, nothing else loads the file that defines HA nameservices.
    Configuration.addDefaultResource("hdfs-site.xml");
    System.exit(ToolRunner.run(new DiskCommand(), args));
  }

  @Override
  public int run(String[] args) {
    List<String> words = List.of(args);
    if (words.equals(List.of("help")) || words.stream().anyMatch(HELP::contains)) {
      out.print(Subcommand.help());
      return 0;
    }
    Optional<Subcommand> subcommand = words.stream().findFirst().flatMap(Subcommand::fromName);
    if (subcommand.isEmpty()) {
      err.println(
          "disk: " + (words.isEmpty() ? "A command is missing" : "Unknown command " + args[0]));
      err.print(Subcommand.help());
      return MISUSED;
    }
    try {
      execute(ParsedCommand.parse(subcommand.get(), words.subList(1, words.size())));
      return 0;
    } catch (IllegalArgumentException e) {
      err.println("disk: " + e.getMessage() + "\nUsage: " + subcommand.get().usage());
      return MISUSED;
    } catch (DiskBusyException e) {
      err.println("disk: " + e.getMessage() + "; stop that, or add --force");
      return FAILED;
    } catch (IOException e) {
      // Errors from the NameNode carry its stack trace in their message.
      err.println(
          "disk: " + String.valueOf(e.getMessage()).lines().findFirst().orElse(e.toString()));
      return FAILED;
    }
  }

  private void execute(ParsedCommand command) throws IOException {
    Path disk = command.disk();
    // Bypass the FileSystem cache, because a cached instance would ignore this command's -D
    // options.
    try (FileSystem fs = FileSystem.newInstance(disk.toUri(), getConf())) {
      Disks disks = new Disks(fs);
      ReportPrinter printer = new ReportPrinter(out);
      List<String> operands = command.operands();
      DiskOption[] options = command.options();
      switch (command.subcommand()) {
        case CREATE ->
            disks.create(
                disk,
                Sizes.parse(operands.get(1)),
                command.size(Flag.BLOCK_SIZE, Disks.DEFAULT_BLOCK_SIZE),
                command.size(Flag.SEGMENT_SIZE, Disks.DEFAULT_SEGMENT_SIZE));
        case INFO -> printer.printInfo(fs.makeQualified(disk), disks.stat(disk));
        case SERVE -> new ServeCommand().run(disks, command, out);
        case SNAPSHOT -> disks.snapshot(disk, operands.get(1), options);
        case SNAPSHOTS -> printer.printSnapshots(disks.stat(disk));
        case DELETE_SNAPSHOT -> disks.deleteSnapshot(disk, operands.get(1), options);
        case ROLLBACK -> disks.rollback(disk, operands.get(1), options);
        case DISCARD_TAIL -> disks.discardTail(disk, options);
        case CLONE ->
            disks.cloneSnapshot(disk, operands.get(1), new Path(operands.get(2)), options);
        case USAGE -> printer.printUsage(disks.usage(disk, options));
        case CLEAN -> printer.printCleanResult(disks.clean(disk, options));
        case DELETE -> disks.delete(disk, options);
      }
    }
  }
}
