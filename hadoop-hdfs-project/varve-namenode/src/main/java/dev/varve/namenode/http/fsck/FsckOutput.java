package dev.varve.namenode.http.fsck;

import com.google.common.base.Stopwatch;
import java.io.IOException;
import java.io.Writer;
import java.time.Duration;
import java.util.regex.Pattern;

/** Writes the text that {@code hdfs fsck} shows to its user. */
final class FsckOutput {
  private static final Duration KEEP_ALIVE_INTERVAL = Duration.ofSeconds(5);
  private static final Pattern CONTROL = Pattern.compile("\\p{Cc}");

  private final Writer out;
  private final Stopwatch sinceFlush = Stopwatch.createStarted();

  FsckOutput(Writer out) {
    this.out = out;
  }

  /**
   * Escapes control characters, so that a name can neither start a new line nor control a terminal.
   */
  static String escape(String name) {
    return CONTROL
        .matcher(name)
        .replaceAll(found -> "\\\\u%04x".formatted((int) found.group().charAt(0)));
  }

  void print(String text) throws IOException {
    out.write(text);
  }

  void println(String text) throws IOException {
    out.write(text + "\n");
  }

  /**
   * Sends an empty line if nothing has been flushed for a while, so that the tool does not time
   * out. Throws if the tool has disconnected. Call it only between lines.
   */
  void keepAlive() throws IOException {
    if (sinceFlush.elapsed().compareTo(KEEP_ALIVE_INTERVAL) > 0) {
      out.write('\n');
      out.flush();
      sinceFlush.reset().start();
    }
  }
}
