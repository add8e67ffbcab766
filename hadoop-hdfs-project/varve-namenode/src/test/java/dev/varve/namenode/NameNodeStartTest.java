package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.FreePorts;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.FutureFormat;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.IOException;
import java.time.Clock;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** What a NameNode refuses to start on, and what formatting refuses to do. */
public class NameNodeStartTest {
  private static final String RPC_ADDRESS = "dfs.namenode.rpc-address";

  @Rule public final TestStores stores = new TestStores();
  private final Configuration conf = new HdfsConfiguration();

  @Before
  public void configure() throws IOException {
    conf.set(StoreFormatter.URL_KEY, stores.newUrl());
    conf.set(RPC_ADDRESS, "127.0.0.1:0");
    conf.set("dfs.namenode.http-address", "127.0.0.1:" + FreePorts.pick());
  }

  private FileSystemIdentity format(boolean force) throws IOException {
    FileSystemIdentity identity = FileSystemIdentity.generate(Clock.systemUTC());
    StoreFormatter.format(conf, identity, force);
    return identity;
  }

  private void assertRefused(String... words) {
    assertThatThrownBy(() -> NameNode.start(conf).close())
        .hasMessageContainingAll(words)
        .hasMessageNotContaining("\n");
  }

  @Test
  public void refusesAStoreThatWasNotFormatted() {
    assertRefused("holds no file system");
    conf.unset(StoreFormatter.URL_KEY);
    assertRefused("dfs.varve.store.url is not set");
  }

  @Test
  public void formatsOnlyOnceUnlessForced() throws IOException {
    FileSystemIdentity first = format(false);
    assertThatThrownBy(() -> format(false)).hasMessageContaining("already holds a file system");
    try (NameNode nameNode = NameNode.start(conf)) {
      assertThat(nameNode.identity()).isEqualTo(first);
      assertThatThrownBy(() -> format(true))
          .hasMessageContainingAll(nameNode.rpcEndpoint().hostAndPort(), "stop it first");
    }
    FileSystemIdentity second = format(true);
    try (NameNode nameNode = NameNode.start(conf)) {
      assertThat(nameNode.identity()).isEqualTo(second);
      assertThat(second.blockPoolId()).isNotEqualTo(first.blockPoolId());
    }
  }

  @Test
  public void refusesANewerFormat() throws IOException {
    format(false);
    FutureFormat.writeTo(conf.get(StoreFormatter.URL_KEY));
    assertRefused("format version 3", "reads versions 1 to 2");
    assertThatThrownBy(() -> StoreFormatter.formatIfNew(conf)).hasMessageContaining("version 3");
  }

  @Test
  public void aPortInUseLeavesItsHolderAMember() throws IOException {
    format(false);
    try (NameNode holder = NameNode.start(conf)) {
      String address = holder.rpcEndpoint().hostAndPort();
      conf.set(RPC_ADDRESS, address);
      assertRefused(address, RPC_ADDRESS, "in use");
      assertThat(holder.runner().read(StoreMembership::members))
          .containsExactly(new StoreMembership.Member(holder.membership().selfId(), address, true));
    }
  }

  @Test
  public void aBadValueIsNamed() throws IOException {
    format(false);
    Map<String, String> mistakes =
        Map.ofEntries(
            Map.entry("dfs.varve.namenode.lease", "10ms"),
            Map.entry("dfs.namenode.handler.count", "0"),
            Map.entry("dfs.heartbeat.interval", "soon"),
            Map.entry("dfs.blocksize", "large"),
            Map.entry("dfs.replication", "three"),
            Map.entry("fs.protected.directories", "data"),
            Map.entry("dfs.checksum.type", "MD5"),
            Map.entry("dfs.permissions.enabled", "no"),
            Map.entry("dfs.namenode.servicerpc-address", "127.0.0.1:port"),
            Map.entry("dfs.namenode.inode.attributes.provider.class", "org.example.Authorizer"),
            Map.entry("dfs.namenode.audit.loggers", "default,org.example.Auditor"),
            Map.entry("dfs.namenode.max.objects", "1000"),
            Map.entry("hadoop.security.authentication", "kerberos"));
    mistakes.forEach(
        (key, value) -> {
          conf.set(key, value);
          assertRefused(key, "'" + value + "'");
          conf.unset(key);
        });
    try (NameNode nameNode = NameNode.start(conf)) {
      assertThat(nameNode.runner().read(StoreMembership::members)).hasSize(1);
    }
  }

  @Test
  public void findsItsAddress() throws IOException {
    format(false);
    conf.unset(RPC_ADDRESS);
    assertRefused("has no address");

    int port = TestPorts.forNameNodes(1);
    conf.set("fs.defaultFS", "hdfs://127.0.0.1:" + port);
    try (NameNode nameNode = NameNode.start(conf)) {
      assertThat(nameNode.rpcEndpoint().address().getPort()).isEqualTo(port);
    }

    new ClusterLayout(stores.newDirectory(), port, 2, 0).addresses().forEach(conf::set);
    assertRefused("dfs.ha.namenode.id");
    conf.set("dfs.ha.namenode.id", "nn7");
    assertRefused("dfs.ha.namenode.id", "[nn0, nn1]");
    new ClusterLayout(stores.newDirectory(), port, 1, 0).addresses().forEach(conf::set);
    assertRefused("dfs.ha.namenode.id", "[nn0]");
  }
}
