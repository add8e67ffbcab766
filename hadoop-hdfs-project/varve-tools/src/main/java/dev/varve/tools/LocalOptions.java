package dev.varve.tools;

import com.google.common.base.CharMatcher;
import com.google.common.primitives.Ints;
import dev.varve.namenode.StoreFormatter;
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
  private static final String SAVED_OPTIONS_FILE = "local.properties";
  private static final int MAX_NODES = 100;
  private static final int MAX_PORT = 65_535;

  private final Properties savedOptions = new Properties();
  private final Map<String, String> settings;
  private final ClusterLayout layout;

  LocalOptions(OptionReader optionReader) throws CommandLineException, IOException {
    Path directory = defaultDirectory();
    Map<String, String> given = new HashMap<>();
    for (String option = optionReader.nextOption();
        option != null;
        option = optionReader.nextOption()) {
      switch (option) {
        case "--dir" -> directory = Path.of(optionReader.valueOf(option));
        case "--port", "--namenodes", "--datanodes", "--store" ->
            given.put(option.substring(2), optionReader.valueOf(option));
        default -> throw OptionReader.unknown(option);
      }
    }
    directory = checkDirectory(directory.toAbsolutePath().normalize());
    settings = new LinkedHashMap<>(optionReader.settings());
    String store = settings.remove(StoreFormatter.URL_KEY);
    if (store != null) {
      given.putIfAbsent("store", store);
    }
    load(directory.resolve(SAVED_OPTIONS_FILE));
    savedOptions.putAll(given);
    int nameNodes = intOption("namenodes", 2, 1, MAX_NODES);
    int port = intOption("port", 8020, 1, MAX_PORT - ClusterLayout.HTTP_OFFSET - nameNodes + 1);
    layout = new ClusterLayout(directory, port, nameNodes, intOption("datanodes", 3, 0, MAX_NODES));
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
    return savedOptions.getProperty("store", "rocksdb:" + layout.directory().resolve("store"));
  }

  Map<String, String> settings() {
    return settings;
  }

  void save() throws IOException {
    // The next start may be from another working directory.
    savedOptions.computeIfPresent("store", (key, url) -> absolute(url.toString()));
    StringWriter text = new StringWriter();
    savedOptions.store(
        text, "The options that 'hdfs local' was given, which it keeps until given others");
    LocalFiles.replaceAtomically(layout.directory().resolve(SAVED_OPTIONS_FILE), text.toString());
  }

  private static String absolute(String url) {
    String embedded = "rocksdb:";
    return url.startsWith(embedded)
        ? embedded + Path.of(url.substring(embedded.length())).toAbsolutePath()
        : url;
  }

  private static Path checkDirectory(Path directory) throws CommandLineException {
    if (CharMatcher.anyOf(",:").matchesAnyOf(directory.toString())) {
      throw new CommandLineException(
          "Hadoop cannot use a directory whose path has a comma or a colon: " + directory);
    }
    if (Files.exists(directory) && !Files.isDirectory(directory)) {
      throw new CommandLineException(directory + " is not a directory");
    }
    return directory;
  }

  private void load(Path file) throws IOException {
    if (Files.exists(file)) {
      try (Reader text = Files.newBufferedReader(file)) {
        savedOptions.load(text);
      }
    }
  }

  private int intOption(String name, int defaultValue, int min, int max)
      throws CommandLineException {
    String text = savedOptions.getProperty(name, Integer.toString(defaultValue));
    Integer value = Ints.tryParse(text.strip());
    if (value == null || value < min || value > max) {
      throw new CommandLineException(
          "--%s must be a number from %d to %d, not '%s'".formatted(name, min, max, text));
    }
    return value;
  }
}
