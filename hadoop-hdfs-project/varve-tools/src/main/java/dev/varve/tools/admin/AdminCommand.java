package dev.varve.tools.admin;

import com.google.common.base.CharMatcher;
import com.google.common.base.Splitter;
import java.io.IOException;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * One row of the table in {@link AdminCommands}.
 *
 * @param words the arguments that select the command
 * @param syntax what follows those words, as the help shows it. The parser reads it too: first come
 *     the operands in capitals, as {@code REQUIRED}, {@code [OPTIONAL]} or {@code REPEATED...}, and
 *     then each {@link Option} that the command takes besides {@code -json}.
 */
record AdminCommand(List<String> words, String syntax, String description, Body body) {
  static final String SNAPSHOT_OPTION = "-snapshot";
  static final String VERIFY_OPTION = "-verify";

  /** The method that carries the command out. */
  interface Body {
    void run(AdminCommands commands) throws IOException, UsageException;
  }

  static AdminCommand snapshot(String verb, String syntax, String description, Body body) {
    return new AdminCommand(List.of(SNAPSHOT_OPTION, verb), syntax, description, body);
  }

  int minOperands() {
    return (int) operands().stream().filter(operand -> !operand.startsWith("[")).count();
  }

  int maxOperands() {
    return syntax.contains("...") ? Integer.MAX_VALUE : operands().size();
  }

  /** Whether the first operand is a path, which then chooses the file system. */
  boolean takesPath() {
    return syntax.startsWith("PATH") || syntax.startsWith("[PATH]");
  }

  /** The option that is spelled so, if this command takes it. */
  Optional<Option> option(String spelling) {
    List<String> listed = Splitter.on(CharMatcher.anyOf(" []")).splitToList(syntax);
    return Stream.of(Option.values())
        .filter(option -> option.spelling.equals(spelling))
        .filter(option -> option == Option.JSON || listed.contains(spelling))
        .findAny();
  }

  UsageException usageError(String problem) {
    return new UsageException(problem + "; usage: hdfs dfsadmin " + usage());
  }

  String usage() {
    return (String.join(" ", words) + " " + syntax).strip();
  }

  private List<String> operands() {
    return Splitter.on(' ')
        .omitEmptyStrings()
        .splitToStream(syntax)
        .takeWhile(word -> !word.startsWith("-") && !word.startsWith("[-"))
        .toList();
  }
}
