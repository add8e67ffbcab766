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
import dev.varve.client.protocol.Json;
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
final class Commands {
  private static final List<Command> ALL =
      List.of(
          Command.snapshot(
              "create",
              "PATH [NAME]",
              "Allows snapshots of a directory, a file or /, and takes one.",
              Commands::create),
          Command.snapshot(
              "list",
              "[PATH]",
              "Shows each snapshot's time, holds and the bytes that it alone keeps.",
              Commands::list),
          Command.snapshot(
              "diff",
              "PATH FROM [TO]",
              "Lists the changes between snapshots; . or no TO is the present.",
              Commands::diff),
          Command.snapshot("rename", "PATH OLD NEW", "Renames a snapshot.", Commands::rename),
          Command.snapshot(
              "delete",
              "PATH NAME... [-dryRun]",
              "Deletes all these snapshots or none; -dryRun says what that would free.",
              Commands::delete),
          Command.snapshot(
              "rollback",
              "PATH NAME [-dryRun] [-noBackup] [-force]",
              """
              Takes a snapshot of the present (unless -noBackup), then restores NAME.
              -dryRun lists the changes; -force removes directories with snapshots.""",
              Commands::rollback),
          Command.snapshot(
              "clone",
              "PATH NAME DEST",
              "Makes a writable copy of a snapshot without copying data.",
              Commands::cloneSnapshot),
          Command.snapshot(
              "hold",
              "PATH NAME TAG",
              "Keeps everybody from deleting a snapshot until TAG is released.",
              Commands::hold),
          Command.snapshot("release", "PATH NAME TAG", "Removes a hold.", Commands::release),
          Command.snapshot(
              "schedule",
              "PATH -every PERIOD -keep COUNT | -off",
              "Takes a snapshot every PERIOD (30s, 15m, 1h, 7d); keeps the newest COUNT.",
              Commands::schedule),
          Command.snapshot(
              "jobs",
              "",
              "Lists the background jobs, their progress, and why any is stalled.",
              Commands::jobs),
          Command.snapshot(
              "cancel",
              "JOB",
              "Cancels a clone, a rollback or a verify, and waits until it has wound up.",
              Commands::cancel),
          new Command(
              List.of(Command.VERIFY_OPTION),
              "",
              "Checks a quiet file system's invariants; exits with 0 only if they hold.",
              Commands::verify));

  private final SnapshotAdmin admin;
  private final Arguments args;
  private final Terminal terminal;
  private final Report report;
  private int exitStatus;

  Commands(SnapshotAdmin admin, Arguments args, Terminal terminal) {
    this.admin = admin;
    this.args = args;
    this.terminal = terminal;
    this.report = args.has(Option.JSON) ? new JsonReport(terminal) : new TextReport(terminal);
  }

  /** Finds the command that a command line starts with. */
  static Command find(List<String> line) throws UsageException {
    for (Command command : ALL) {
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
    for (Command command : ALL) {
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
    ObjectNode json = about(path.getName()).put("path", path.toString());
    warnOfUnconfirmedFiles(path.getName(), json);
    report.result("Created snapshot " + path, json);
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
            warning + Formats.unconfirmed(files.get()) + ", whose DataNodes did not answer");
        files.get().paths().forEach(path -> terminal.warn("  " + path));
        Json.addUnconfirmed(json, files.get());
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
    report.snapshots(args.operands().isEmpty() ? admin.list() : admin.list(args.root()));
  }

  private void diff() throws IOException {
    report.changes(
        args.names().size() == 1
            ? admin.diff(args.root(), args.name(0))
            : admin.diff(args.root(), args.name(0), args.name(1)));
  }

  private void rename() throws IOException {
    admin.rename(args.root(), args.name(0), args.name(1));
    report.result(
        "Renamed " + snapshot() + " to " + args.name(1),
        about(args.name(1)).put("oldName", args.name(0)));
  }

  private void delete() throws IOException {
    String which =
        (args.names().size() == 1 ? "snapshot " : "snapshots ")
            + String.join(", ", args.names())
            + " of "
            + args.root();
    ObjectNode json = aboutRoot();
    args.names().forEach(json.putArray("names")::add);
    if (args.has(Option.DRY_RUN)) {
      long bytes = admin.reclaimableBytes(args.root(), args.names());
      report.result(
          "Deleting " + which + " would free " + Formats.bytes(bytes) + " before replication",
          json.put("reclaimableBytes", bytes));
    } else {
      admin.delete(args.root(), args.names());
      report.result("Deleted " + which, json);
    }
  }

  private void rollback() throws IOException {
    if (args.has(Option.DRY_RUN)) {
      report.changes(admin.previewRollback(args.root(), args.name(0), rollbackOptions()));
      return;
    }
    RollbackJob job = admin.startRollback(args.root(), args.name(0), rollbackOptions());
    ObjectNode json = about(args.name(0)).put("jobId", job.id());
    // Print the backup's name before waiting: the user needs it even if the wait is interrupted or
    // the job fails.
    if (job.backupName().isPresent()) {
      String backup = job.backupName().get();
      report.note("Saved the present state as snapshot " + backup);
      warnOfUnconfirmedFiles(backup, json.put("backupName", backup));
    }
    await(job);
    report.result("Rolled back to " + snapshot(), json);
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
    report.result(
        "Cloned " + snapshot() + " to " + destination,
        about(args.name(0)).put("jobId", job.id()).put("destination", destination.toString()));
  }

  private void hold() throws IOException {
    admin.hold(args.root(), args.name(0), args.name(1));
    report.result(
        "Placed hold " + args.name(1) + " on " + snapshot(),
        about(args.name(0)).put("tag", args.name(1)));
  }

  private void release() throws IOException {
    admin.release(args.root(), args.name(0), args.name(1));
    report.result(
        "Released hold " + args.name(1) + " on " + snapshot(),
        about(args.name(0)).put("tag", args.name(1)));
  }

  private void schedule() throws IOException, UsageException {
    if (args.has(Option.OFF)) {
      if (args.has(Option.EVERY) || args.has(Option.KEEP)) {
        throw args.command().misuse("-off goes with neither -every nor -keep");
      }
      admin.clearSchedule(args.root());
      report.result("Schedule of " + args.root() + ": off", aboutRoot());
      return;
    }
    Duration period = Periods.parse(args.value(Option.EVERY));
    int keep = keepCount(args.value(Option.KEEP));
    admin.setSchedule(args.root(), period, keep);
    report.result(
        "Schedule of " + args.root() + ": " + Formats.schedule(period, keep),
        aboutRoot().set("rootSchedule", Json.schedule(period, keep)));
  }

  private static int keepCount(String text) throws UsageException {
    if (!text.matches("[1-9][0-9]{0,8}")) {
      throw new UsageException("-keep takes a number from 1 to 999999999, not '" + text + "'");
    }
    return Integer.parseInt(text);
  }

  private void jobs() throws IOException {
    report.jobs(admin.jobs());
  }

  private void cancel() throws IOException, UsageException {
    Job job = admin.job(args.job());
    JobStatus status = job.cancel();
    String which = status.kind() + " job " + job.id();
    try (ProgressBar progress = new ProgressBar(terminal)) {
      status = job.await(progress);
    } catch (JobCancelledException e) {
      report.result("Cancelled " + which, Json.job(job.status()));
      return;
    }
    report.result(
        "The " + which + " had gone too far to turn back, and has succeeded", Json.job(status));
  }

  private void verify() throws IOException {
    Verification found;
    try (ProgressBar progress = new ProgressBar(terminal)) {
      found = admin.verify(progress);
    }
    report.verification(found);
    exitStatus = found.problemCount() == 0 ? 0 : VarveAdmin.PROBLEMS_FOUND;
  }

  private void await(Job job) throws IOException {
    try (ProgressBar progress = new ProgressBar(terminal)) {
      job.await(progress);
    }
  }

  private String snapshot() {
    return "snapshot " + args.name(0) + " of " + args.root();
  }

  private ObjectNode aboutRoot() {
    return Json.object().put("root", args.root().toString());
  }

  private ObjectNode about(String name) {
    return aboutRoot().put("name", name);
  }
}
