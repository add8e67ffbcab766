package dev.varve.tools.admin;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.varve.client.Job;
import dev.varve.client.JobCancelledException;
import dev.varve.client.JobStatus;
import dev.varve.client.RollbackJob;
import dev.varve.client.RollbackOption;
import dev.varve.client.SnapshotAdmin;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.Verification;
import dev.varve.client.protocol.SnapshotJson;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Optional;
import java.util.stream.Collectors;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.ipc.RpcNoSuchMethodException;

/**
 * The table of Varve's dfsadmin commands, and their bodies, which use only the public Java API. An
 * instance runs one command line.
 */
final class AdminCommands {
  private static final List<AdminCommand> ALL =
      List.of(
          AdminCommand.snapshot(
              "create",
              "PATH [NAME]",
              "Allows snapshots of a directory, a file or /, and takes one.",
              AdminCommands::create),
          AdminCommand.snapshot(
              "list",
              "[PATH]",
              "Shows each snapshot's time, holds and the bytes that it alone keeps.",
              AdminCommands::list),
          AdminCommand.snapshot(
              "diff",
              "PATH FROM [TO]",
              "Lists the changes between snapshots; . or no TO is the present.",
              AdminCommands::diff),
          AdminCommand.snapshot(
              "rename", "PATH OLD NEW", "Renames a snapshot.", AdminCommands::rename),
          AdminCommand.snapshot(
              "delete",
              "PATH NAME... [-dryRun]",
              "Deletes all these snapshots or none; -dryRun says what that would free.",
              AdminCommands::delete),
          AdminCommand.snapshot(
              "rollback",
              "PATH NAME [-dryRun] [-noBackup] [-force]",
              """
              Takes a snapshot of the present (unless -noBackup), then restores NAME.
              -dryRun lists the changes; -force removes directories with snapshots.""",
              AdminCommands::rollback),
          AdminCommand.snapshot(
              "clone",
              "PATH NAME DEST",
              "Makes a writable copy of a snapshot without copying data.",
              AdminCommands::cloneSnapshot),
          AdminCommand.snapshot(
              "hold",
              "PATH NAME TAG",
              "Keeps everybody from deleting a snapshot until TAG is released.",
              AdminCommands::hold),
          AdminCommand.snapshot(
              "release", "PATH NAME TAG", "Removes a hold.", AdminCommands::release),
          AdminCommand.snapshot(
              "schedule",
              "PATH -every PERIOD -keep COUNT | -off",
              "Takes a snapshot every PERIOD (30s, 15m, 1h, 7d); keeps the newest COUNT.",
              AdminCommands::schedule),
          AdminCommand.snapshot(
              "jobs",
              "",
              "Lists the background jobs, their progress, and why any is stalled.",
              AdminCommands::jobs),
          AdminCommand.snapshot(
              "cancel",
              "JOB",
              "Cancels a clone, a rollback or a verify, and waits until it has wound up.",
              AdminCommands::cancel),
          new AdminCommand(
              List.of(AdminCommand.VERIFY_OPTION),
              "",
              "Checks a quiet file system's invariants; exits with 0 only if they hold.",
              AdminCommands::verify));

  private final SnapshotAdmin admin;
  private final Arguments args;
  private final Terminal terminal;
  private final ResultPrinter printer;
  private int exitStatus;

  AdminCommands(SnapshotAdmin admin, Arguments args, Terminal terminal) {
    this.admin = admin;
    this.args = args;
    this.terminal = terminal;
    this.printer = args.has(Option.JSON) ? new JsonPrinter(terminal) : new TextPrinter(terminal);
  }

  /** Finds the command that a command line starts with. */
  static AdminCommand find(List<String> line) throws UsageException {
    for (AdminCommand command : ALL) {
      if (Collections.indexOfSubList(line, command.words()) == 0) {
        return command;
      }
    }
    String known =
        ALL.stream()
            .flatMap(command -> command.words().stream().skip(1))
            .collect(Collectors.joining(", "));
    String problem = line.size() < 2 ? "A command is missing" : "Unknown command " + line.get(1);
    throw new UsageException(problem + "; use one of " + known);
  }

  static String help() {
    StringBuilder help = new StringBuilder("Varve's options to hdfs dfsadmin:\n\n");
    for (AdminCommand command : ALL) {
      help.append(command.usage()).append('\n').append(command.description().indent(4));
    }
    return help.append(
            "\nAdd -json to print JSON. Write a name that starts with a dash as '\\-name'.\n")
        .toString();
  }

  /** Returns the exit status. */
  int run() throws IOException, UsageException {
    args.command().body().run(this);
    return exitStatus;
  }

  private void create() throws IOException {
    Path path =
        args.names().isEmpty()
            ? admin.create(args.root())
            : admin.create(args.root(), args.name(0));
    ObjectNode json = snapshotJson(path.getName()).put("path", path.toString());
    warnOfUnconfirmedFiles(path.getName(), json);
    printer.printResult("Created snapshot " + path, json);
  }

  /**
   * Warns if a new snapshot may lack flushed bytes of open files. The snapshot exists by now, so a
   * failure to find that out is only a warning too.
   */
  private void warnOfUnconfirmedFiles(String name, ObjectNode json) {
    String warning = "Warning: snapshot " + name + " may lack the last flushed bytes of ";
    try {
      Optional<UnconfirmedFiles> files = admin.unconfirmedFiles(args.root(), name);
      if (files.isPresent()) {
        terminal.warn(
            warning + TextFormats.unconfirmed(files.get()) + ", whose DataNodes did not answer");
        files.get().paths().forEach(path -> terminal.warn("  " + path));
        SnapshotJson.addUnconfirmed(json, files.get());
      }
    } catch (RpcNoSuchMethodException e) {
      terminal.warn(warning + "any open files: the NameNode is of an earlier release");
    } catch (IOException e) {
      terminal.warn(
          "Warning: cannot tell whether snapshot "
              + name
              + " has all flushed bytes of open files: "
              + e.getMessage());
    }
  }

  private void list() throws IOException {
    printer.printSnapshots(args.operands().isEmpty() ? admin.list() : admin.list(args.root()));
  }

  private void diff() throws IOException {
    printer.printChanges(
        args.names().size() == 1
            ? admin.diff(args.root(), args.name(0))
            : admin.diff(args.root(), args.name(0), args.name(1)));
  }

  private void rename() throws IOException {
    admin.rename(args.root(), args.name(0), args.name(1));
    printer.printResult(
        "Renamed " + describeSnapshot() + " to " + args.name(1),
        snapshotJson(args.name(1)).put("oldName", args.name(0)));
  }

  private void delete() throws IOException {
    String which =
        (args.names().size() == 1 ? "snapshot " : "snapshots ")
            + String.join(", ", args.names())
            + " of "
            + args.root();
    ObjectNode json = rootJson();
    args.names().forEach(json.putArray("names")::add);
    if (args.has(Option.DRY_RUN)) {
      long bytes = admin.reclaimableBytes(args.root(), args.names());
      printer.printResult(
          "Deleting " + which + " would free " + TextFormats.bytes(bytes) + " before replication",
          json.put("reclaimableBytes", bytes));
    } else {
      admin.delete(args.root(), args.names());
      printer.printResult("Deleted " + which, json);
    }
  }

  private void rollback() throws IOException {
    if (args.has(Option.DRY_RUN)) {
      printer.printChanges(admin.previewRollback(args.root(), args.name(0), rollbackOptions()));
      return;
    }
    RollbackJob job = admin.startRollback(args.root(), args.name(0), rollbackOptions());
    ObjectNode json = snapshotJson(args.name(0)).put("jobId", job.id());
    // Print the backup's name before waiting: the user needs it even if the wait is interrupted or
    // the job fails.
    if (job.backupName().isPresent()) {
      String backup = job.backupName().get();
      printer.printNote("Saved the present state as snapshot " + backup);
      warnOfUnconfirmedFiles(backup, json.put("backupName", backup));
    }
    await(job);
    printer.printResult("Rolled back to " + describeSnapshot(), json);
  }

  private RollbackOption[] rollbackOptions() {
    List<RollbackOption> options = new ArrayList<>();
    if (args.has(Option.NO_BACKUP)) {
      options.add(RollbackOption.NO_BACKUP);
    }
    if (args.has(Option.FORCE)) {
      options.add(RollbackOption.FORCE);
    }
    return options.toArray(RollbackOption[]::new);
  }

  private void cloneSnapshot() throws IOException {
    Path destination = new Path(args.name(1));
    Job job = admin.startClone(args.root(), args.name(0), destination);
    await(job);
    printer.printResult(
        "Cloned " + describeSnapshot() + " to " + destination,
        snapshotJson(args.name(0))
            .put("jobId", job.id())
            .put("destination", destination.toString()));
  }

  private void hold() throws IOException {
    admin.hold(args.root(), args.name(0), args.name(1));
    printer.printResult(
        "Placed hold " + args.name(1) + " on " + describeSnapshot(),
        snapshotJson(args.name(0)).put("tag", args.name(1)));
  }

  private void release() throws IOException {
    admin.release(args.root(), args.name(0), args.name(1));
    printer.printResult(
        "Released hold " + args.name(1) + " on " + describeSnapshot(),
        snapshotJson(args.name(0)).put("tag", args.name(1)));
  }

  private void schedule() throws IOException, UsageException {
    if (args.has(Option.OFF)) {
      if (args.has(Option.EVERY) || args.has(Option.KEEP)) {
        throw args.command().usageError("-off goes with neither -every nor -keep");
      }
      admin.clearSchedule(args.root());
      printer.printResult("Schedule of " + args.root() + ": off", rootJson());
      return;
    }
    Duration period = Periods.parse(args.value(Option.EVERY));
    int keep = parseKeepCount(args.value(Option.KEEP));
    admin.setSchedule(args.root(), period, keep);
    printer.printResult(
        "Schedule of " + args.root() + ": " + TextFormats.schedule(period, keep),
        rootJson().set("rootSchedule", SnapshotJson.schedule(period, keep)));
  }

  private static int parseKeepCount(String text) throws UsageException {
    if (!text.matches("[1-9][0-9]{0,8}")) {
      throw new UsageException("-keep takes a number from 1 to 999999999, not '" + text + "'");
    }
    return Integer.parseInt(text);
  }

  private void jobs() throws IOException {
    printer.printJobs(admin.jobs());
  }

  private void cancel() throws IOException, UsageException {
    Job job = admin.job(args.jobId());
    JobStatus status = job.cancel();
    String which = status.kind() + " job " + job.id();
    try (ProgressBar progress = new ProgressBar(terminal)) {
      status = job.await(progress);
    } catch (JobCancelledException e) {
      printer.printResult("Cancelled " + which, SnapshotJson.job(job.status()));
      return;
    }
    printer.printResult(
        "The " + which + " had gone too far to turn back, and has succeeded",
        SnapshotJson.job(status));
  }

  private void verify() throws IOException {
    Verification found;
    try (ProgressBar progress = new ProgressBar(terminal)) {
      found = admin.verify(progress);
    }
    printer.printVerification(found);
    exitStatus = found.problemCount() == 0 ? 0 : VarveAdmin.PROBLEMS_FOUND;
  }

  private void await(Job job) throws IOException {
    try (ProgressBar progress = new ProgressBar(terminal)) {
      job.await(progress);
    }
  }

  private String describeSnapshot() {
    return "snapshot " + args.name(0) + " of " + args.root();
  }

  private ObjectNode rootJson() {
    return SnapshotJson.object().put("root", args.root().toString());
  }

  private ObjectNode snapshotJson(String name) {
    return rootJson().put("name", name);
  }
}
