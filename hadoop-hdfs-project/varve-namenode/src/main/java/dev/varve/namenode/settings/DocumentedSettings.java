package dev.varve.namenode.settings;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.Streams;
import com.google.common.io.Resources;
import java.io.IOException;
import java.util.Collections;
import java.util.Comparator;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.apache.commons.text.similarity.LevenshteinDistance;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;

/**
 * The {@code dfs.varve.*} keys. They are parsed from docs/settings.md, which is packed into the
 * jar, so that the manual is the only list of them.
 */
@InterfaceAudience.Private
public final class DocumentedSettings {
  private static final String PREFIX = "dfs.varve.";
  private static final LevenshteinDistance TYPO_DISTANCE = new LevenshteinDistance(2);
  private static final Pattern ROW =
      Pattern.compile("^\\| *`?(dfs\\.varve\\.[\\w.-]+)", Pattern.MULTILINE);

  private DocumentedSettings() {}

  /** The keys, in the page's order. */
  public static List<String> keys() throws IOException {
    return ROW.matcher(readPage("settings.md")).results().map(row -> row.group(1)).toList();
  }

  /**
   * Returns a warning for each key that is set and has no effect: a misspelt Varve key, or an
   * Apache key that Varve ignores.
   */
  public static List<String> warnings(Configuration conf) throws IOException {
    return Stream.concat(misspellings(conf), ApacheSettings.load().warnings(conf).stream())
        .toList();
  }

  static String readPage(String name) throws IOException {
    return Resources.toString(
        Resources.getResource(DocumentedSettings.class, "/dev/varve/docs/" + name), UTF_8);
  }

  private static Stream<String> misspellings(Configuration conf) throws IOException {
    List<String> known = keys();
    return Streams.stream(conf)
        .map(Map.Entry::getKey)
        .filter(key -> !known.contains(key) && looksLikeVarveKey(key, known))
        .sorted()
        .map(
            key ->
                "Unknown setting %s is ignored. Did you mean %s?"
                    .formatted(key, nearest(key, known)));
  }

  /** Also matches a key with a typo in the prefix, or an invisible character before the prefix. */
  private static boolean looksLikeVarveKey(String key, List<String> known) {
    return key.toLowerCase(Locale.ROOT).contains(PREFIX)
        || known.stream().anyMatch(other -> TYPO_DISTANCE.apply(key, other) >= 0);
  }

  private static String nearest(String key, List<String> known) {
    LevenshteinDistance distance = LevenshteinDistance.getDefaultInstance();
    return Collections.min(known, Comparator.comparingInt(other -> distance.apply(key, other)));
  }
}
