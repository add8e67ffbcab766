package dev.varve.namenode.security;

import static dev.varve.namenode.security.SecureCluster.SUPERUSER;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Strings;
import com.google.common.collect.Maps;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.settings.ApacheSettings;
import dev.varve.namenode.settings.ApacheSettings.Status;
import java.time.Clock;
import java.util.Map;
import java.util.Properties;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.junit.Rule;
import org.junit.Test;

/**
 * Watches which of Apache's keys a NameNode reads, Hadoop's code in it included. It starts with
 * Kerberos and TLS and then without, since some keys are read only in one case.
 */
public class SettingsReadTest {
  private static final String MARK = "varve.test.read.";

  @Rule
  public final SecureCluster secure =
      new SecureCluster(
          0,
          Map.of(
              "dfs.replication",
              "1",
              "dfs.nameservice.id",
              "varve",
              "dfs.ha.namenode.id",
              "nn0",
              "dfs.namenode.servicerpc-address",
              "127.0.0.1:0",
              "dfs.namenode.lifeline.rpc-address",
              "127.0.0.1:0",
              "dfs.namenode.lifeline.handler.count",
              "0",
              "dfs.namenode.safemode.replication.min",
              "1",
              "dfs.namenode.redundancy.considerLoad",
              "true",
              "dfs.webhdfs.rest-csrf.enabled",
              "true",
              "hadoop.security.authorization",
              "true"));

  @Rule public final TestStores stores = new TestStores();

  /**
   * Hadoop asks here first for each variable in a value that it reads, in any copy of the settings.
   */
  private static final class WatchedProperties extends Properties {
    private static final long serialVersionUID = 1;
    private final transient Set<String> read = ConcurrentHashMap.newKeySet();

    @Override
    public String getProperty(String name) {
      if (name.startsWith(MARK)) {
        read.add(name.substring(MARK.length()));
      }
      return super.getProperty(name);
    }
  }

  @Test
  public void aNameNodeReadsEveryHonouredOrRefusedKeyAndNoneThatIsNotApplicable() throws Exception {
    Map<String, Status> keys =
        Maps.transformValues(ApacheSettings.load().rows(), ApacheSettings.Row::status);
    TestCluster cluster = secure.cluster();
    cluster.stopNameNodeAndFreeItsPort(0);
    Configuration conf = cluster.conf();
    Maps.filterValues(keys, status -> status != Status.NOT_FOR_NAMENODES)
        .forEach((key, status) -> mark(cluster, conf, key));

    WatchedProperties watched = new WatchedProperties();
    Properties usual = System.getProperties();
    watched.putAll(usual);
    System.setProperties(watched);
    try {
      secure.run(SUPERUSER, () -> formatAndServe(cluster));
    } finally {
      System.setProperties(usual);
    }

    assertThat(watched.read)
        .containsExactlyInAnyOrderElementsOf(
            Maps.filterValues(keys, Set.of(Status.HONOURED, Status.REFUSED)::contains).keySet());
  }

  /** Puts an empty variable, named after the key, before the value that the first NameNode uses. */
  private static void mark(TestCluster cluster, Configuration conf, String key) {
    String name =
        Stream.of(key + ".varve.nn0", key + ".varve")
            .filter(suffixed -> conf.getRaw(suffixed) != null)
            .findFirst()
            .orElse(key);
    cluster.set(MARK + key, "");
    cluster.set(name, "${" + MARK + key + "}" + Strings.nullToEmpty(conf.getRaw(name)));
  }

  private void formatAndServe(TestCluster cluster) throws Exception {
    Configuration other = cluster.conf();
    other.set(StoreFormatter.URL_KEY, stores.newUrl());
    StoreFormatter.format(other, FileSystemIdentity.generate(Clock.systemUTC()), false);

    cluster.startNameNode(0);
    new SpnegoClient(secure, 0).as(SUPERUSER, "GET", "/webhdfs/v1/?op=GETHOMEDIRECTORY");
    cluster.nameNode(0).blockService().namenodeProtocol().getBlockKeys();
    cluster.stopNameNodeAndFreeItsPort(0);

    cluster.set("dfs.http.policy", "HTTP_ONLY");
    cluster.set("hadoop.security.authentication", "simple");
    cluster.startNameNode(0);
  }
}
