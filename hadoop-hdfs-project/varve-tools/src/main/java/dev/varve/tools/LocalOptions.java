package dev.varve.tools;

import com.google.common.base.CharMatcher;
import com.google.common.primitives.Ints;
import dev.varve.namenode.StoreFormat;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.io.Reader;
import java.io.StringWriter;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Properties;

/**
 * The arguments of {@code hdfs local}. The port, the store and the numbers of nodes are saved in
 * the cluster's directory for the next start. Otherwise a restart without those options, and so
 * with fewer DataNodes or another store, would seem to have lost the files.
 */
final class LocalOptions {
  private static final String REMEMBERED = "local.properties";
  private static final int MOST_NODES = 100;
  private static final int HIGHEST_PORT = 65_535;

  private final Properties shape = new Properties();
  private final Map<String, String> settings;
  private final ClusterLayout layout;

  LocalOptions(Words words) throws MisuseException, IOException {
    Path directory = defaultDirectory();
    Map<String, String> given = new HashMap<>();
    for (String option = words.nextOption(); option != null; option = words.nextOption()) {
      switch (option) {
        case "--dir" -> directory = Path.of(words.valueOf(option));
        case "--port", "--namenodes", "--datanodes", "--store" ->
            given.put(option.substring(2), words.valueOf(option));
        default -> throw Words.unknown(option);
      }
    }
    directory = checked(directory.toAbsolutePath().normalize());
    settings = new LinkedHashMap<>(words.settings());
    String store = settings.remove(StoreFormat.URL_KEY);
    if (store != null) {
      given.putIfAbsent("store", store);
    }
    recall(directory.resolve(REMEMBERED));
    shape.putAll(given);
    int nameNodes = number("namenodes", 2, 1, MOST_NODES);
    int port = number("port", 8020, 1, HIGHEST_PORT - ClusterLayout.HTTP_OFFSET - nameNodes + 1);
    layout = new ClusterLayout(directory, port, nameNodes, number("datanodes", 3, 0, MOST_NODES));
  }

  /** Where a cluster lives unless told otherwise; bin/hdfs looks there for settings too. */
  static Path defaultDirectory() {
    String named = System.getenv("VARVE_LOCAL_DIR");
    return named != null
        ? Path.of(named).toAbsolutePath().normalize()
        : Path.of(System.getProperty("user.home"), ".varve", "local");
  }

  ClusterLayout layout() {
    return layout;
  }

  String store() {
    return shape.getProperty("store", "rocksdb:" + layout.directory().resolve("store"));
  }

  Map<String, String> settings() {
    return settings;
  }

  void remember() throws IOException {
    // The next start may be from another working directory.
    shape.computeIfPresent("store", (key, url) -> absolute(url.toString()));
    StringWriter text = new StringWriter();
    shape.store(text, "The options that 'hdfs local' was given, which it keeps until given others");
    LocalFiles.replace(layout.directory().resolve(REMEMBERED), text.toString());
  }

  private static String absolute(String url) {
    String embedded = "rocksdb:";
    return url.startsWith(embedded)
        ? embedded + Path.of(url.substring(embedded.length())).toAbsolutePath()
        : url;
  }

  private static Path checked(Path directory) throws MisuseException {
    if (CharMatcher.anyOf(",:").matchesAnyOf(directory.toString())) {
      throw new MisuseException(
          "Hadoop cannot use a directory whose path has a comma or a colon: " + directory);
    }
    if (Files.exists(directory) && !Files.isDirectory(directory)) {
      throw new MisuseException(directory + " is not a directory");
    }
    return directory;
  }

  private void recall(Path file) throws IOException {
    if (Files.exists(file)) {
      try (Reader text = Files.newBufferedReader(file)) {
        shape.load(text);
      }
    }
  }

  private int number(String name, int otherwise, int least, int most) throws MisuseException {
    String text = shape.getProperty(name, Integer.toString(otherwise));
    Integer value = Ints.tryParse(text.strip());
    if (value == null || value < least || value > most) {
      throw new MisuseException(
          "--%s must be a number from %d to %d, not '%s'".formatted(name, least, most, text));
    }
    return value;
  }
}
