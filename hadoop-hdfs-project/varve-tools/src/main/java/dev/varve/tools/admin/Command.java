package dev.varve.tools.admin;

import com.google.common.collect.ImmutableSet;
import com.google.common.collect.Sets;
import java.util.Collections;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The syntax and help of Varve's commands. */
enum Command {
  CREATE("PATH [NAME]", 1, 2, "Allows snapshots of a directory, a file or /, and takes one."),
  LIST("[PATH]", 0, 1, "Shows each snapshot's time, holds and the bytes that it alone keeps."),
  DIFF("PATH FROM [TO]", 2, 3, "Lists the changes between snapshots; . or no TO is the present."),
  RENAME("PATH OLD NEW", 3, 3, "Renames a snapshot."),
  DELETE(
      "PATH NAME... [-dryRun]",
      2,
      Integer.MAX_VALUE,
      "Deletes all these snapshots or none; -dryRun says what that would free.",
      Option.DRY_RUN),
  ROLLBACK(
      "PATH NAME [-dryRun] [-noBackup] [-force]",
      2,
      2,
      """
      Takes a snapshot of the present (unless -noBackup), then restores NAME.
      -dryRun lists the changes; -force removes directories with snapshots.""",
      Option.DRY_RUN,
      Option.NO_BACKUP,
      Option.FORCE),
  CLONE("PATH NAME DEST", 3, 3, "Makes a writable copy of a snapshot without copying data."),
  HOLD("PATH NAME TAG", 3, 3, "Keeps everybody from deleting a snapshot until TAG is released."),
  RELEASE("PATH NAME TAG", 3, 3, "Removes a hold."),
  SCHEDULE(
      "PATH -every PERIOD -keep COUNT | -off",
      1,
      1,
      "Takes a snapshot every PERIOD (30s, 15m, 1h, 7d); keeps the newest COUNT.",
      Option.EVERY,
      Option.KEEP,
      Option.OFF),
  JOBS("", 0, 0, "Lists the background jobs, their progress, and why any is stalled."),
  CANCEL("JOB", 1, 1, "Cancels a clone, a rollback or a verify, and waits until it has wound up."),
  VERIFY("", 0, 0, "Checks a quiet file system's invariants; exits with 0 only if they hold.");

  static final String SNAPSHOT_OPTION = "-snapshot";
  static final String VERIFY_OPTION = "-verify";

  final int minOperands;
  final int maxOperands;
  private final String syntax;
  private final String description;
  private final ImmutableSet<Option> options;

  Command(String syntax, int minOperands, int maxOperands, String description, Option... options) {
    this.syntax = syntax;
    this.minOperands = minOperands;
    this.maxOperands = maxOperands;
    this.description = description;
    this.options = Sets.immutableEnumSet(Option.JSON, options);
  }

  /** Finds the command that a command line starts with. */
  static Command of(List<String> line) throws UsageException {
    for (Command command : values()) {
      if (Collections.indexOfSubList(line, command.words()) == 0) {
        return command;
      }
    }
    String known =
        Stream.of(values())
            .filter(command -> command != VERIFY)
            .map(Command::verb)
            .collect(Collectors.joining(", "));
    String problem = line.size() < 2 ? "A command is missing" : "Unknown command " + line.get(1);
    throw new UsageException(problem + "; use one of " + known);
  }

  static String help() {
    StringBuilder help = new StringBuilder("Varve's options to hdfs dfsadmin:\n\n");
    for (Command command : values()) {
      help.append(command.usage()).append('\n').append(command.description.indent(4));
    }
    return help.append(
            "\nAdd -json to print JSON. Write a name that starts with a dash as '\\-name'.\n")
        .toString();
  }

  /** The arguments that select this command. */
  List<String> words() {
    return this == VERIFY ? List.of(VERIFY_OPTION) : List.of(SNAPSHOT_OPTION, verb());
  }

  Optional<Option> option(String spelling) {
    return options.stream().filter(option -> option.spelling.equals(spelling)).findAny();
  }

  UsageException misuse(String problem) {
    return new UsageException(problem + "; usage: hdfs dfsadmin " + usage());
  }

  private String usage() {
    return (String.join(" ", words()) + " " + syntax).strip();
  }

  private String verb() {
    return name().toLowerCase(Locale.ROOT);
  }
}
