package dev.varve.namenode.settings;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Set;
import java.util.TreeSet;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.junit.Test;

public class DocumentedSettingsTest {
  private static final Path CHECKOUT = Path.of("../..");
  private static final Pattern KEY = Pattern.compile("\"(dfs\\.varve\\.[\\w.-]*\\w)[\" ]");

  @Test
  public void theManualListsEachKeyInTheCodeOnce() throws IOException {
    Set<String> used = new TreeSet<>();
    for (Path source : mainSources()) {
      KEY.matcher(Files.readString(source)).results().forEach(key -> used.add(key.group(1)));
    }
    assertThat(DocumentedSettings.keys())
        .as("the rows of docs/settings.md")
        .containsExactlyInAnyOrderElementsOf(used);
  }

  @Test
  public void aMisspeltKeyDrawsAWarningWithTheRightOne() throws IOException {
    Configuration conf = new HdfsConfiguration();
    conf.set("dfs.varve.namenode.lease", "5s");
    conf.set("dfs.varve.stor.URL", "rocksdb:x");
    conf.set("dfs.vrave.store.url", "rocksdb:x");
    assertThat(DocumentedSettings.warnings(conf))
        .containsExactly(
            "Unknown setting dfs.varve.stor.URL is ignored. Did you mean dfs.varve.store.url?",
            "Unknown setting dfs.vrave.store.url is ignored. Did you mean dfs.varve.store.url?");
  }

  private static List<Path> mainSources() throws IOException {
    List<Path> sources = new ArrayList<>();
    try (Stream<Path> modules = Files.find(CHECKOUT, 3, (path, info) -> path.endsWith("src"))) {
      for (Path root :
          modules.map(src -> src.resolve("main/java")).filter(Files::exists).toList()) {
        try (Stream<Path> files = Files.walk(root)) {
          files.filter(Files::isRegularFile).forEach(sources::add);
        }
      }
    }
    return sources;
  }
}
