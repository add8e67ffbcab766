package dev.varve.tools.admin;

import java.io.Console;
import java.io.PrintStream;
import org.jspecify.annotations.Nullable;

/** Where a command prints, and whether a person is watching its standard output. */
record Terminal(PrintStream out, PrintStream err, boolean interactive) {
  static Terminal system() {
    return new Terminal(System.out, System.err, isTerminal(System.console()));
  }

  /** Some JDKs from 22 on have a console even in a pipe, and a new method to tell. */
  private static boolean isTerminal(@Nullable Console console) {
    try {
      return console != null && (Boolean) Console.class.getMethod("isTerminal").invoke(console);
    } catch (ReflectiveOperationException olderJdk) {
      return true;
    }
  }

  /** Prints a line on standard error. */
  void warn(String text) {
    err.println(escape(text));
  }

  /**
   * Escapes the characters that could break a line, control a terminal, or hide or reorder text.
   */
  static String escape(String text) {
    StringBuilder safe = new StringBuilder();
    text.codePoints().forEach(c -> safe.append(escape(c)));
    return safe.toString();
  }

  private static String escape(int c) {
    return switch (Character.getType(c)) {
      case Character.CONTROL,
          Character.FORMAT,
          Character.SURROGATE,
          Character.LINE_SEPARATOR,
          Character.PARAGRAPH_SEPARATOR ->
          String.format(Character.isBmpCodePoint(c) ? "\\u%04x" : "\\U%08x", c);
      default -> c == '\\' ? "\\\\" : Character.toString(c);
    };
  }
}
