package dev.varve.namenode.blocks.datanodes;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.tuple;

import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo.AdminStates;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

public class HostsFileParserTest {
  private static final String WORDS =
      "# caf\u00e9\n\n  one.example:9866\t10.0.0.2 # two\n[::1]:50\n";
  private static final String JSON =
      "[\n{\"hostName\": \"one.example\", \"port\": 9866},\n{\"hostName\": \"10.0.0.2\"},\n{\"hostName\": \"::1\", \"port\": 50}\n]\n";

  @Rule public final TemporaryFolder folder = new TemporaryFolder();

  @Test
  public void everyWayOfSavingReadsTheSame() throws IOException {
    for (String text : List.of(WORDS, JSON, JSON.replaceAll("(?m)^[\\[\\]]$|,$", ""))) {
      for (String newline : List.of("\n", "\r\n", "\r")) {
        for (String charset : List.of("UTF-8", "UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE")) {
          for (String mark : List.of("", "\uFEFF")) {
            assertThat(
                    read((mark + text.replace("\n", newline)).getBytes(Charset.forName(charset))))
                .as("%s in %s", text, charset)
                .extracting(HostsFileParser.Entry::host, HostsFileParser.Entry::port)
                .containsExactly(
                    tuple("one.example", 9866), tuple("10.0.0.2", 0), tuple("::1", 50));
          }
        }
      }
    }
    assertThat(read(WORDS.getBytes(StandardCharsets.ISO_8859_1))).hasSize(3);
  }

  @Test
  public void hostNamesMatchInAnyCase() throws IOException {
    Configuration conf = new Configuration(false);
    conf.set(DFSConfigKeys.DFS_HOSTS, write("LocalHost:50".getBytes(UTF_8)).toString());
    DatanodeRow.Builder node = DatanodeRow.newBuilder().setIp("127.9.9.9").setHost("LOCALHOST");

    assertThat(HostLists.read(conf).isIncluded(node.setTransferPort(50))).isTrue();
    assertThat(HostLists.read(conf).isIncluded(node.setTransferPort(51))).isFalse();
  }

  @Test
  public void adminStatesAreRead() throws IOException {
    String json =
        "{\"hostName\": \"a\", \"adminState\": \"decommissioned\", \"upgradeDomain\": \"d\"}";

    assertThat(read(json.getBytes(UTF_8)))
        .containsExactly(
            new HostsFileParser.Entry("a", 0, AdminStates.DECOMMISSIONED, Long.MAX_VALUE, "d"));
  }

  @Test
  public void whatIsNoHostNamesTheFileAndTheCause() throws IOException {
    Map<String, String> causes =
        Map.of(
            "a\nb;c", "line 2 has 'b;c'",
            "a:99999", "line 1 has 'a:99999'",
            "\"a\"", "line 1",
            "[{\"hostName\": \"a\"},", "JSON",
            "[{\"port\": 1}]", "entry 1",
            "[{\"hostName\": \"a\", \"adminState\": \"GONE\"}]", "GONE");
    for (var cause : causes.entrySet()) {
      Path file = write(cause.getKey().getBytes(UTF_8));
      assertThatThrownBy(() -> HostsFileParser.read(file.toString()))
          .hasMessageContaining(file.toString())
          .hasMessageContaining(cause.getValue());
    }
    assertThatThrownBy(() -> HostsFileParser.read(folder.getRoot() + "/none"))
        .hasMessageContaining("/none does not exist");
  }

  private List<HostsFileParser.Entry> read(byte[] bytes) throws IOException {
    return HostsFileParser.read(write(bytes).toString());
  }

  private Path write(byte[] bytes) throws IOException {
    return Files.write(folder.newFile().toPath(), bytes);
  }
}
