package dev.varve.disk.cli;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableList;
import java.util.Locale;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/** The subcommands of {@code hdfs disk}, each with its syntax and help text. */
enum Subcommand {
  CREATE("DISK SIZE", "Makes an empty disk, up to 64T.", Flag.BLOCK_SIZE, Flag.SEGMENT_SIZE),
  INFO("DISK", "Shows its sizes and its snapshots."),
  SERVE(
      "DISK",
      "Serves it, or a snapshot read-only, over NBD; by default on 127.0.0.1:10809.",
      Flag.PORT,
      Flag.BIND,
      Flag.SNAPSHOT,
      Flag.FORCE),
  SNAPSHOT("DISK NAME", "Takes a snapshot, also while the disk is served.", Flag.FORCE),
  SNAPSHOTS("DISK", "Lists the snapshots."),
  DELETE_SNAPSHOT("DISK NAME", "Deletes a snapshot.", Flag.FORCE),
  ROLLBACK("DISK NAME", "Discards the present contents for a snapshot's.", Flag.FORCE),
  DISCARD_TAIL(
      "DISK",
      "Gives up the writes since the last checkpoint, if damage keeps it shut.",
      Flag.FORCE),
  CLONE("DISK NAME DEST", "Makes a new disk from a snapshot without copying data.", Flag.FORCE),
  USAGE("DISK", "Shows how much of each segment is live.", Flag.MAPREDUCE),
  CLEAN("DISK", "Frees space, also while the disk is served.", Flag.MAPREDUCE, Flag.FORCE),
  DELETE("DISK", "Deletes a disk with its snapshots; its clones stay whole.", Flag.FORCE);

  /** An option, and the name of its value if it has one. */
  enum Flag {
    BLOCK_SIZE(" SIZE"),
    SEGMENT_SIZE(" SIZE"),
    PORT(" P"),
    BIND(" ADDRESS"),
    SNAPSHOT(" NAME"),
    MAPREDUCE(""),
    FORCE("");

    private final String value;

    Flag(String value) {
      this.value = value;
    }

    String optionName() {
      return "--" + commandLineName(this);
    }

    boolean takesValue() {
      return !value.isEmpty();
    }
  }

  private final String operands;
  private final String description;
  private final ImmutableList<Flag> flags;

  Subcommand(String operands, String description, Flag... flags) {
    this.operands = operands;
    this.description = description;
    this.flags = ImmutableList.copyOf(flags);
  }

  static Optional<Subcommand> fromName(String word) {
    return Stream.of(values())
        .filter(subcommand -> commandLineName(subcommand).equals(word))
        .findAny();
  }

  static String help() {
    StringBuilder help = new StringBuilder("Usage:\n");
    for (Subcommand subcommand : values()) {
      help.append(subcommand.usage().indent(2)).append(subcommand.description.indent(6));
    }
    return help
        + "\nSizes are such as 512M or 10G. --force takes the disk from its present writer.\n";
  }

  int operandCount() {
    return Splitter.on(' ').splitToList(operands).size();
  }

  /**
   * Finds an option, which may be written with two dashes or, as Hadoop's options are, with one.
   */
  Optional<Flag> findFlag(String word) {
    return flags.stream()
        .filter(flag -> flag.optionName().equals(word) || flag.optionName().equals("-" + word))
        .findAny();
  }

  String usage() {
    return flags.stream()
        .map(flag -> " [" + flag.optionName() + flag.value + "]")
        .collect(Collectors.joining("", "hdfs disk " + commandLineName(this) + " " + operands, ""));
  }

  private static String commandLineName(Enum<?> constant) {
    return constant.name().toLowerCase(Locale.ROOT).replace('_', '-');
  }
}
