package dev.varve.tools;

import com.google.common.collect.Maps;
import com.google.common.xml.XmlEscapers;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.util.Map;
import java.util.function.UnaryOperator;
import java.util.stream.Collectors;
import org.apache.hadoop.conf.ConfigRedactor;
import org.apache.hadoop.conf.Configuration;

/** The files that {@code hdfs local} writes beside its data. */
final class LocalFiles {
  private LocalFiles() {}

  /** Writes the settings of the cluster's clients, leaving out the store's and any secrets. */
  static void writeClientSettings(Path directory, Map<String, String> settings) throws IOException {
    ConfigRedactor secrets = new ConfigRedactor(new Configuration());
    Map<String, String> shown =
        Maps.filterEntries(
            settings,
            setting ->
                !setting.getKey().startsWith("dfs.varve.store.")
                    && secrets
                        .redact(setting.getKey(), setting.getValue())
                        .equals(setting.getValue()));
    Files.createDirectories(directory);
    replaceAtomically(
        directory.resolve("core-site.xml"), xml(Maps.filterKeys(shown, key -> !isHdfs(key))));
    replaceAtomically(
        directory.resolve("hdfs-site.xml"), xml(Maps.filterKeys(shown, LocalFiles::isHdfs)));
  }

  /**
   * Replaces a file atomically, so that no reader sees half of it, even if this process is killed.
   */
  static void replaceAtomically(Path file, String text) throws IOException {
    Path temporary = file.resolveSibling(file.getFileName() + ".new");
    Files.writeString(temporary, text);
    Files.move(temporary, file, StandardCopyOption.ATOMIC_MOVE);
  }

  private static boolean isHdfs(String key) {
    return key.startsWith("dfs.");
  }

  private static String xml(Map<String, String> settings) {
    UnaryOperator<String> escape = XmlEscapers.xmlContentEscaper()::escape;
    return """
        <?xml version="1.0" encoding="UTF-8"?>
        <!-- Written anew by each start of 'hdfs local'. Give that command -D key=value. -->
        <configuration>
        %s</configuration>
        """
        .formatted(
            settings.entrySet().stream()
                .map(
                    setting ->
                        "  <property><name>%s</name><value>%s</value></property>%n"
                            .formatted(
                                escape.apply(setting.getKey()), escape.apply(setting.getValue())))
                .collect(Collectors.joining()));
  }
}
