package dev.varve.tools;

import java.util.ArrayDeque;
import java.util.Deque;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/** Reads the options of {@code hdfs local} or {@code hdfs namenode} one after another. */
final class OptionReader {
  private final Deque<String> remaining;
  private final Map<String, String> settings = new LinkedHashMap<>();

  OptionReader(String[] args) {
    remaining = new ArrayDeque<>(List.of(args));
  }

  static boolean isHelp(String word) {
    return Set.of("-h", "-help", "--help").contains(word);
  }

  static boolean containsHelp(String[] args) {
    return Stream.of(args).anyMatch(OptionReader::isHelp);
  }

  /** The next option, or null at the end. Any {@code -D key=value} goes to {@link #settings}. */
  @Nullable String nextOption() throws CommandLineException {
    String word = remaining.poll();
    for (; word != null && word.startsWith("-D"); word = remaining.poll()) {
      String setting = word.equals("-D") ? valueOf(word) : word.substring(2);
      int equals = setting.indexOf('=');
      if (equals < 1) {
        throw new CommandLineException("-D needs key=value, not '" + setting + "'");
      }
      settings.put(setting.substring(0, equals).strip(), setting.substring(equals + 1));
    }
    if (word != null && word.startsWith("--") && word.contains("=")) {
      remaining.push(word.substring(word.indexOf('=') + 1));
      return word.substring(0, word.indexOf('='));
    }
    return word;
  }

  String valueOf(String option) throws CommandLineException {
    String value = remaining.poll();
    if (value == null || value.isBlank() || value.matches("--?[a-zA-Z]+")) {
      throw new CommandLineException(option + " needs a value");
    }
    return value;
  }

  Map<String, String> settings() {
    return settings;
  }

  static CommandLineException unknown(String option) {
    return new CommandLineException("Unknown argument '" + option + "'");
  }
}
