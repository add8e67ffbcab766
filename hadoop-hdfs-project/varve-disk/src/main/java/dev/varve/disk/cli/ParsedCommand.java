package dev.varve.disk.cli;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Splitter;
import dev.varve.disk.DiskOption;
import dev.varve.disk.cli.Subcommand.Flag;
import java.util.ArrayList;
import java.util.EnumMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.hadoop.fs.Path;

/** A command line that has been parsed and checked against its subcommand's syntax. */
record ParsedCommand(Subcommand subcommand, List<String> operands, Map<Flag, String> flags) {
  static ParsedCommand parse(Subcommand subcommand, List<String> words) {
    List<String> operands = new ArrayList<>();
    Map<Flag, String> flags = new EnumMap<>(Flag.class);
    for (Iterator<String> rest = words.iterator(); rest.hasNext(); ) {
      String word = rest.next();
      if (word.startsWith("-")) {
        addFlag(subcommand, Splitter.on('=').limit(2).splitToList(word), rest, flags);
      } else {
        operands.add(word);
      }
    }
    int wanted = subcommand.operandCount();
    checkArgument(
        operands.size() == wanted, "Too %s arguments", operands.size() < wanted ? "few" : "many");
    checkArgument(!operands.contains("") && !flags.containsValue(""), "An argument is empty");
    return new ParsedCommand(subcommand, operands, flags);
  }

  Path disk() {
    return new Path(operands.get(0));
  }

  Optional<String> value(Flag flag) {
    return Optional.ofNullable(flags.get(flag));
  }

  int size(Flag flag, int defaultValue) {
    long size = value(flag).map(Sizes::parse).orElse((long) defaultValue);
    checkArgument(size <= Integer.MAX_VALUE, "%s is too large", flag.optionName());
    return (int) size;
  }

  DiskOption[] options() {
    return Stream.of(DiskOption.values())
        .filter(option -> flags.containsKey(Flag.valueOf(option.name())))
        .toArray(DiskOption[]::new);
  }

  private static void addFlag(
      Subcommand subcommand, List<String> parts, Iterator<String> rest, Map<Flag, String> flags) {
    String name = parts.get(0);
    Flag flag =
        subcommand
            .findFlag(name)
            .orElseThrow(() -> new IllegalArgumentException("Unknown option " + name));
    String value = name;
    if (parts.size() > 1) {
      checkArgument(flag.takesValue(), "%s takes no value", name);
      value = parts.get(1);
    } else if (flag.takesValue()) {
      checkArgument(rest.hasNext(), "%s needs a value", name);
      value = rest.next();
    }
    checkArgument(flags.put(flag, value) == null, "%s is given twice", name);
  }
}
