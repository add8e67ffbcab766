package dev.varve.tools.admin;

import java.util.ArrayList;
import java.util.EnumMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.Path;

/** A command line, checked against its command's syntax. */
record Arguments(AdminCommand command, List<String> operands, Map<Option, String> options) {
  static Arguments parse(List<String> line) throws UsageException {
    AdminCommand command = AdminCommands.find(line);
    List<String> operands = new ArrayList<>();
    Map<Option, String> options = new EnumMap<>(Option.class);
    Iterator<String> words = line.listIterator(command.words().size());
    while (words.hasNext()) {
      String word = words.next();
      if (word.startsWith("-")) {
        Option option =
            command.option(word).orElseThrow(() -> command.usageError("Unknown option " + word));
        if (option.takesValue && !words.hasNext()) {
          throw command.usageError(word + " needs a value");
        }
        if (options.put(option, option.takesValue ? words.next() : "") != null) {
          throw command.usageError(word + " is given twice");
        }
      } else {
        // Hadoop's generic option parser drops "--", so an operand that starts with a dash is
        // written with a backslash in front instead.
        operands.add(word.matches("(?s)\\\\+-.*") ? word.substring(1) : word);
      }
    }
    if (operands.size() < command.minOperands()) {
      throw command.usageError("Too few arguments");
    }
    if (operands.size() > command.maxOperands()) {
      throw command.usageError("Unexpected argument " + operands.get(command.maxOperands()));
    }
    // An unset shell variable gives an empty operand, which the NameNode would take to mean "the
    // present" or "choose a name".
    if (operands.contains("")) {
      throw command.usageError("An argument is empty");
    }
    return new Arguments(command, operands, options);
  }

  boolean has(Option option) {
    return options.containsKey(option);
  }

  String value(Option option) throws UsageException {
    String value = options.get(option);
    if (value == null) {
      throw command.usageError(option.spelling + " is missing");
    }
    return value;
  }

  boolean hasRoot() {
    return !operands.isEmpty() && command.takesPath();
  }

  long jobId() throws UsageException {
    String id = operands.get(0);
    if (!id.matches("[0-9]{1,18}")) {
      throw command.usageError("JOB is a number from the list of jobs, not '" + id + "'");
    }
    return Long.parseLong(id);
  }

  /** The PATH operand, which comes first in every command that has one. */
  Path root() {
    return new Path(operands.get(0));
  }

  /** The operands after PATH. */
  List<String> names() {
    return operands.subList(1, operands.size());
  }

  String name(int index) {
    return names().get(index);
  }
}
