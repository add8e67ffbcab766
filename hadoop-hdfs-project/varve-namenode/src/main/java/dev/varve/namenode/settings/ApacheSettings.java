package dev.varve.namenode.settings;

import static org.apache.hadoop.hdfs.client.HdfsClientConfigKeys.DFS_HA_NAMENODES_KEY_PREFIX;
import static org.apache.hadoop.hdfs.server.namenode.NameNode.NAMENODE_SPECIFIC_KEYS;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Streams;
import dev.varve.namenode.blocks.settings.LenientSettings;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Collection;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.TreeMap;
import java.util.regex.Pattern;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/**
 * Says how a Varve NameNode treats each configuration key of Apache HDFS. The list is parsed from
 * docs/apache-settings.md, so that the manual and the code cannot disagree.
 */
@InterfaceAudience.Private
public final class ApacheSettings {
  private static final Pattern KEY = Pattern.compile("`([^`]+)`");
  private static final String NO_SUFFIX = "It is read only without the suffix.";

  /** How a key is treated. Each constant is named after a section heading of the page. */
  public enum Status {
    HONOURED,
    REFUSED,
    NOT_APPLICABLE,
    NOT_FOR_NAMENODES
  }

  /**
   * A table row of the page.
   *
   * @param status the section that the row is in
   * @param remark the row's first cell: the subject of its keys, or the reason why they have no
   *     effect
   */
  public record Row(Status status, String remark) {}

  private final Map<String, Row> rows;

  private ApacheSettings(Map<String, Row> rows) {
    this.rows = rows;
  }

  public static ApacheSettings load() throws IOException {
    HdfsConfiguration.init(); // Registers the deprecated spellings.
    ImmutableMap.Builder<String, Row> rows = ImmutableMap.builder();
    String heading = "";
    for (String line : DocumentedSettings.readPage("apache-settings.md").lines().toList()) {
      if (line.startsWith("## ")) {
        heading = line.substring(3).toUpperCase(Locale.ROOT).replace(' ', '_');
      } else if (line.startsWith("|")) {
        List<String> cells = Splitter.on('|').trimResults().splitToList(line);
        Row row = new Row(Status.valueOf(heading), cells.get(1).replace("`", ""));
        KEY.matcher(cells.get(2)).results().forEach(key -> rows.put(key.group(1), row));
      }
    }
    return new ApacheSettings(rows.buildOrThrow());
  }

  /**
   * The rows by key. A key that is not for NameNodes may end in an asterisk, which is a wildcard.
   */
  public Map<String, Row> rows() {
    return rows;
  }

  /**
   * Returns one warning for each key that is set and has no effect. A key's deprecated and suffixed
   * forms share its warning.
   */
  List<String> warnings(Configuration conf) {
    String ownNameservice = conf.getTrimmed(DFSConfigKeys.DFS_NAMESERVICE_ID, "");
    Collection<String> nameservices =
        ownNameservice.isEmpty() ? DFSUtilClient.getNameServiceIds(conf) : List.of(ownNameservice);
    Map<String, List<String>> ignored = new TreeMap<>();
    for (String name : namesSetIn(conf)) {
      String unsuffixed = rows.containsKey(name) ? name : withoutSuffix(name, nameservices);
      String key = currentSpelling(unsuffixed);
      Row row = rows.get(key);
      if (row != null && hasNoEffect(name, key, row.status(), !key.equals(unsuffixed))) {
        ignored.computeIfAbsent(key, same -> new ArrayList<>()).add(name);
      }
    }
    return ignored.entrySet().stream()
        .map(each -> warning(each.getKey(), each.getValue()))
        .toList();
  }

  private String warning(String key, List<String> names) {
    Row row = rows.get(key);
    return "Setting %s has no effect on a Varve NameNode. %s"
        .formatted(
            String.join(", ", names),
            row != null && row.status() == Status.NOT_APPLICABLE ? row.remark() : NO_SUFFIX);
  }

  private static boolean hasNoEffect(String name, String key, Status status, boolean deprecated) {
    return switch (status) {
      case NOT_APPLICABLE -> true;
      case NOT_FOR_NAMENODES -> false;
      case HONOURED, REFUSED -> !name.equals(key) && (deprecated || !takesSuffix(key));
    };
  }

  private static boolean takesSuffix(String key) {
    return key.equals(DFS_HA_NAMENODES_KEY_PREFIX) || List.of(NAMENODE_SPECIFIC_KEYS).contains(key);
  }

  /**
   * The keys that the user has set, without deprecated names: whenever one of those is set, Hadoop
   * also sets the current name.
   */
  private static List<String> namesSetIn(Configuration conf) {
    return Streams.stream(conf)
        .filter(entry -> !entry.getValue().isBlank())
        .map(Map.Entry::getKey)
        .filter(
            name ->
                !Configuration.isDeprecated(name) && !LenientSettings.comesFromDefaults(conf, name))
        .sorted()
        .toList();
  }

  /** Takes off .NAMESERVICE or .NAMESERVICE.NAMENODE. */
  private static String withoutSuffix(String name, Collection<String> nameservices) {
    for (String nameservice : nameservices) {
      int start = (name + ".").lastIndexOf("." + nameservice + ".");
      if (start > 0) {
        return name.substring(0, start);
      }
    }
    return name;
  }

  private static String currentSpelling(String key) {
    if (!Configuration.isDeprecated(key)) {
      return key;
    }
    // Hadoop does not say what has replaced a key, except by setting it.
    Configuration scratch = new Configuration(false);
    scratch.set(key, "set");
    return Streams.stream(scratch)
        .map(Map.Entry::getKey)
        .filter(name -> !Configuration.isDeprecated(name))
        .findFirst()
        .orElse(key);
  }
}
