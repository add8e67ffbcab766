package dev.varve.namenode.settings;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import com.google.common.collect.Streams;
import dev.varve.namenode.NameNode;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.settings.ApacheSettings.Status;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Map;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.junit.Rule;
import org.junit.Test;

/** Keeps docs/apache-settings.md complete, and tests the warnings that are made from it. */
public class ApacheSettingsTest {
  private static final Path CLASSES = Path.of("target/classes/dev/varve/namenode");

  /** Keys that Apache's NameNode reads and hdfs-default.xml leaves out. */
  private static final Set<String> UNDOCUMENTED =
      Set.of(
          "dfs.ha.log-roll.rpc.timeout",
          "dfs.ha.tail-edits.max-txns-per-lock",
          "dfs.ha.tail-edits.qjm.rpc.max-txns",
          "dfs.namenode.audit.log.async",
          "dfs.namenode.decommission.nodes.per.interval",
          "dfs.namenode.min.supported.datanode.version",
          "dfs.namenode.replqueue.threshold-pct",
          "dfs.namenode.snapshot.deletion.ordered",
          "dfs.namenode.snapshot.deletion.ordered.gc.period.ms",
          "dfs.namenode.snapshot.trashroot.enabled",
          "dfs.namenode.tolerate.heartbeat.multiplier");

  @Rule public final TestStores stores = new TestStores();
  private final Configuration conf = new HdfsConfiguration();

  @Test
  public void thePageCoversEveryKeyOfApacheAndNoOther() throws IOException {
    Set<String> keys = Sets.union(apacheKeys(), UNDOCUMENTED);
    Set<String> listed = ApacheSettings.load().rows().keySet();

    assertThat(keys)
        .hasSizeGreaterThan(600)
        .filteredOn(key -> listed.stream().noneMatch(entry -> covers(entry, key)))
        .as("keys that the page lacks")
        .isEmpty();
    assertThat(listed)
        .filteredOn(entry -> keys.stream().noneMatch(key -> covers(entry, key)))
        .as("entries that are no key")
        .isEmpty();
    assertThat(listed)
        .filteredOn(entry -> entry.endsWith("*"))
        .as("entries with an asterisk")
        .isSubsetOf(keys(Status.NOT_FOR_NAMENODES))
        .noneMatch(entry -> entry.startsWith("dfs.namenode") || covers(entry, "dfs.namenode."));
  }

  /** The compiler copies a constant's text into each class that uses it, after its length. */
  @Test
  public void theNameNodesCodeNamesNoKeyThatIsNeitherHonouredNorRefused() throws IOException {
    Set<String> all = Sets.union(apacheKeys(), UNDOCUMENTED);
    Set<String> named = new TreeSet<>();
    try (Stream<Path> files = Files.walk(CLASSES)) {
      for (Path file : files.filter(ApacheSettingsTest::isNameNodeClass).toList()) {
        String code = Files.readString(file, ISO_8859_1);
        if (code.contains("dfs.")) {
          all.stream().filter(key -> code.contains((char) key.length() + key)).forEach(named::add);
        }
      }
    }
    assertThat(named).containsAll(keys(Status.REFUSED));
    assertThat(Sets.difference(named, keys(Status.REFUSED))).isSubsetOf(keys(Status.HONOURED));
  }

  @Test
  public void defaultsAndKeysThatHaveAnEffectOrAnotherReaderDrawNoWarning() throws IOException {
    conf.set("dfs.nameservices", "one,two");
    conf.set("dfs.nameservice.id", "one");
    conf.set("dfs.ha.namenodes.one", "nn1");
    conf.set("dfs.namenode.rpc-address.one.nn1", "127.0.0.1:1");
    conf.set("dfs.client.failover.proxy.provider.one", "org.example.Provider");
    conf.set("dfs.ha.automatic-failover.enabled.two", "true");
    conf.set("dfs.block.size", "1m");
    conf.set("dfs.namenode.max.objects", "0");
    conf.set("dfs.namenode.plugins", "");
    conf.set("dfs.datanode.data.dir", "/data");

    assertThat(DocumentedSettings.warnings(conf)).isEmpty();
  }

  @Test
  public void eachKeyWithoutEffectDrawsOneWarningWithItsReason() throws IOException {
    Set<String> keys = keys(Status.NOT_APPLICABLE);
    keys.forEach(key -> conf.set(key, "anything"));

    assertThat(DocumentedSettings.warnings(conf))
        .contains(
            "Setting dfs.namenode.ec.system.default.policy has no effect on a Varve NameNode."
                + " Varve has no erasure coding.")
        .map(warning -> warning.split(" ", -1)[1])
        .containsExactlyInAnyOrderElementsOf(keys);
  }

  @Test
  public void suffixedAndDeprecatedSpellingsShareTheirKeysWarning() throws IOException {
    Path site = stores.newDirectory().resolve("hdfs-site.xml");
    Files.writeString(
        site,
        Stream.of(
                "dfs.name.dir",
                "dfs.namenode.name.dir.one.nn1",
                "dfs.name.edits.dir.one",
                "dfs.reformat.disabled.one",
                "dfs.http.address.one.nn1",
                "dfs.namenode.max.objects.one")
            .map("<property><name>%s</name><value>1</value></property>"::formatted)
            .collect(Collectors.joining("", "<configuration>", "</configuration>")));
    conf.addResource(site.toUri().toURL());
    conf.set("dfs.nameservices", "one");
    conf.set("fs.checkpoint.period", "60");

    assertThat(DocumentedSettings.warnings(conf))
        .map(warning -> warning.replaceAll("Setting | has no effect.*", ""))
        .containsExactly(
            "dfs.namenode.checkpoint.period",
            "dfs.name.edits.dir.one",
            "dfs.http.address.one.nn1",
            "dfs.namenode.max.objects.one",
            "dfs.namenode.name.dir, dfs.namenode.name.dir.one.nn1",
            "dfs.reformat.disabled.one");
  }

  @Test
  public void badValuesInKeysThatTheFirstReleaseIgnoredStopNoStart() throws IOException {
    conf.set(StoreFormatter.URL_KEY, stores.newUrl());
    conf.set("dfs.namenode.rpc-address", "127.0.0.1:0");
    conf.set("dfs.namenode.http-address", "127.0.0.1:0");
    keys(Status.NOT_APPLICABLE).forEach(key -> conf.set(key, "nonsense"));
    // Hadoop's code parses this with the NameNodes' addresses, and did so in the first release.
    conf.set("dfs.namenode.rpc-address.auxiliary-ports", "1");
    Stream.of(
            "dfs.reformat.disabled",
            "dfs.namenode.support.allow.format",
            "dfs.namenode.block-placement.min-blocks-for.write",
            "dfs.namenode.block-placement-policy.default.prefer-local-node",
            "dfs.namenode.datanode.registration.ip-hostname-check",
            "dfs.namenode.min.supported.datanode.version",
            "dfs.namenode.reject-unresolved-dn-topology-mapping",
            "dfs.namenode.safemode.replication.min",
            "dfs.namenode.startup.delay.block.deletion.sec")
        .forEach(key -> conf.set(key, "nonsense"));

    StoreFormatter.formatIfNew(conf);
    try (NameNode nameNode = NameNode.start(conf)) {
      assertThat(nameNode.clientProtocol().getFileInfo("/")).isNotNull();
    }
  }

  private static Set<String> keys(Status status) throws IOException {
    return Maps.filterValues(ApacheSettings.load().rows(), each -> each.status() == status)
        .keySet();
  }

  private static Set<String> apacheKeys() {
    Configuration defaults = new Configuration(false);
    defaults.setAllowNullValueProperties(true);
    defaults.addResource("hdfs-default.xml");
    return Streams.stream(defaults)
        .map(Map.Entry::getKey)
        .map(key -> key.replace(".EXAMPLENAMESERVICE", ""))
        .collect(Collectors.toSet());
  }

  private static boolean covers(String entry, String key) {
    return entry.endsWith("*") ? key.startsWith(entry.replace("*", "")) : key.equals(entry);
  }

  /** The embedded cluster sets keys for its DataNodes and clients too. */
  private static boolean isNameNodeClass(Path file) {
    return Files.isRegularFile(file) && !file.startsWith(CLASSES.resolve("embedded"));
  }
}
