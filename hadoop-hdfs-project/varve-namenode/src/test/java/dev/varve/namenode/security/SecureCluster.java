package dev.varve.namenode.security;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.base.Splitter;
import com.google.common.collect.Lists;
import com.google.common.io.Closer;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.SnapshotRpc;
import dev.varve.dal.FreePorts;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.File;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.nio.file.Path;
import java.security.PrivilegedExceptionAction;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.ha.HAServiceProtocol;
import org.apache.hadoop.ha.protocolPB.HAServiceProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.NameNodeProxies;
import org.apache.hadoop.hdfs.protocolPB.DatanodeLifelineProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.protocolPB.DatanodeProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.server.protocol.DatanodeLifelineProtocol;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.ipc.GenericRefreshProtocol;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.protocolPB.GenericRefreshProtocolClientSideTranslatorPB;
import org.apache.hadoop.ipc.protocolPB.GenericRefreshProtocolPB;
import org.apache.hadoop.minikdc.MiniKdc;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.authorize.ProxyUsers;
import org.junit.rules.TemporaryFolder;

/**
 * A KDC, two NameNodes and stock DataNodes, with Kerberos, block tokens and only HTTPS. Hadoop
 * keeps its Kerberos state in statics, so the rule puts them back as it ends.
 */
final class SecureCluster extends TemporaryFolder {
  static final String REALM = "VARVE.TEST";
  static final String LIFELINE_KEY = "dfs.namenode.lifeline.rpc-address.varve.nn0";
  static final String SUPERUSER = "hdfs/localhost";
  static final String DATANODE = "dn/localhost";
  static final String OWNER = "alice";
  static final String STRANGER = "bob";
  static final String SCHEDULER = "yarn";
  static final String KEYSTORE_PASSWORD = "changeit";

  private static final String KEYSTORE_PROPERTY = "varve.test.keystore";
  private static final String TLS_SETTINGS = "dev/varve/namenode/security/ssl.xml";
  private static final List<String> PROPERTIES_SET =
      List.of(KEYSTORE_PROPERTY, MiniKdc.JAVA_SECURITY_KRB5_CONF, MiniKdc.SUN_SECURITY_KRB5_DEBUG);

  /** Work that has no result. */
  interface Action {
    void run() throws Exception;
  }

  private final int dataNodes;
  private final Map<String, String> settings;
  private final Map<String, UserGroupInformation> users = new HashMap<>();
  private final Closer parts = Closer.create();
  private TestCluster cluster;

  SecureCluster(int dataNodes, Map<String, String> settings) {
    this.dataNodes = dataNodes;
    this.settings = settings;
  }

  @Override
  protected void before() throws Throwable {
    super.before();
    try {
      start();
    } catch (Exception | AssertionError e) {
      after();
      throw e;
    }
  }

  @Override
  protected void after() {
    try {
      parts.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    } finally {
      super.after();
    }
  }

  TestCluster cluster() {
    return cluster;
  }

  Path keystore() {
    return getRoot().toPath().resolve("keystore.jks");
  }

  UserGroupInformation user(String principal) throws IOException {
    if (!users.containsKey(principal)) {
      users.put(
          principal,
          UserGroupInformation.loginUserFromKeytabAndReturnUGI(
              principal + "@" + REALM, keytab().getPath()));
    }
    return users.get(principal);
  }

  <T> T as(String principal, PrivilegedExceptionAction<T> action) throws Exception {
    return user(principal).doAs(action);
  }

  void run(String principal, Action action) throws Exception {
    as(
        principal,
        () -> {
          action.run();
          return true;
        });
  }

  /** A new client of both NameNodes. */
  DistributedFileSystem fs(String principal) throws Exception {
    return fs(user(principal));
  }

  DistributedFileSystem fs(UserGroupInformation user) throws Exception {
    PrivilegedExceptionAction<DistributedFileSystem> connect =
        () -> cluster.newClient(FileSystem.getDefaultUri(cluster.conf()), cluster.conf());
    return user.doAs(connect);
  }

  /** A protocol of one NameNode, over the wire and without retries. */
  <T> T connect(UserGroupInformation user, int nameNode, Class<T> protocol) throws Exception {
    PrivilegedExceptionAction<Object> connect = () -> proxy(user, nameNode, protocol);
    Object proxy = user.doAs(connect);
    parts.register(() -> RPC.stopProxy(proxy));
    return protocol.cast(proxy);
  }

  static InetSocketAddress freeAddress() {
    try {
      return new InetSocketAddress(ClusterLayout.HOST, FreePorts.pick());
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  void restartNameNodes() throws Exception {
    run(
        SUPERUSER,
        () -> {
          cluster.stopNameNodeAndFreeItsPort(0);
          cluster.stopNameNodeAndFreeItsPort(1);
          cluster.startNameNodes();
          // DataNodes call each other as the process's login, which the NameNodes have just taken.
          UserGroupInformation.setLoginUser(user(DATANODE));
          cluster.awaitReady();
        });
  }

  private Object proxy(UserGroupInformation user, int nameNode, Class<?> protocol)
      throws IOException {
    Configuration conf = cluster.conf();
    InetSocketAddress address = cluster.layout().rpcAddress(nameNode);
    if (protocol == SnapshotProtocol.class) {
      return SnapshotRpc.connect(cluster.uri(nameNode), conf);
    } else if (protocol == DatanodeLifelineProtocol.class) {
      return new DatanodeLifelineProtocolClientSideTranslatorPB(
          NetUtils.createSocketAddr(conf.get(LIFELINE_KEY)), conf);
    } else if (protocol == DatanodeProtocol.class) {
      return new DatanodeProtocolClientSideTranslatorPB(address, conf);
    } else if (protocol == HAServiceProtocol.class) {
      return new HAServiceProtocolClientSideTranslatorPB(address, conf);
    } else if (protocol == GenericRefreshProtocol.class) {
      RPC.setProtocolEngine(conf, GenericRefreshProtocolPB.class, ProtobufRpcEngine2.class);
      return new GenericRefreshProtocolClientSideTranslatorPB(
          RPC.getProxy(GenericRefreshProtocolPB.class, 1, address, conf));
    }
    return NameNodeProxies.createNonHAProxy(conf, address, protocol, user, false).getProxy();
  }

  private void start() throws Exception {
    for (String name : PROPERTIES_SET) {
      String before = System.getProperty(name);
      parts.register(() -> System.getProperties().compute(name, (same, now) -> before));
    }
    parts.register(SecureCluster::forgetLogins);
    forgetLogins();
    makeKeystore();
    startKdc();

    Map<String, String> all = secureSettings();
    all.putAll(settings);
    Configuration conf = new Configuration();
    all.forEach(conf::set);
    UserGroupInformation.setConfiguration(conf);
    TestCluster.Builder builder = TestCluster.builder().nameNodes(2).dataNodes(0);
    all.forEach(builder::set);
    // A thread stays the user who started it, which lets the nodes of one process differ.
    cluster = parts.register(as(SUPERUSER, builder::start));
    for (int i = 0; i < dataNodes; i++) {
      int index = i;
      run(DATANODE, () -> cluster.startDataNode(index));
    }
    run(SUPERUSER, cluster::awaitReady);
  }

  private Map<String, String> secureSettings() throws IOException {
    Map<String, String> all = new HashMap<>();
    all.put("hadoop.security.authentication", "kerberos");
    all.put("hadoop.security.auth_to_local", "RULE:[1:$1] RULE:[2:$1]");
    all.put("hadoop.security.service.user.name.key", SUPERUSER + "@" + REALM);
    all.put("dfs.namenode.kerberos.principal", "hdfs/_HOST@" + REALM);
    all.put("dfs.namenode.keytab.file", keytab().getPath());
    all.put("dfs.datanode.kerberos.principal", "dn/_HOST@" + REALM);
    all.put("dfs.datanode.keytab.file", keytab().getPath());
    all.put("dfs.block.access.token.enable", "true");
    all.put("dfs.data.transfer.protection", "authentication");
    all.put("dfs.http.policy", "HTTPS_ONLY");
    all.put("dfs.https.server.keystore.resource", TLS_SETTINGS);
    all.put("hadoop.ssl.server.conf", TLS_SETTINGS);
    all.put("hadoop.ssl.client.conf", TLS_SETTINGS);
    all.put("dfs.replication", Integer.toString(dataNodes));
    for (int i = 0; i < 2; i++) {
      all.put("dfs.namenode.https-address.varve.nn" + i, "localhost:" + FreePorts.pick());
    }
    return all;
  }

  private void startKdc() throws Exception {
    Properties conf = MiniKdc.createConf();
    conf.setProperty(MiniKdc.ORG_NAME, "VARVE");
    conf.setProperty(MiniKdc.ORG_DOMAIN, "TEST");
    MiniKdc kdc = new MiniKdc(conf, newFolder("kdc"));
    kdc.start();
    parts.register(kdc::stop);
    // A DataNode puts the name that it was given, here an address, in place of _HOST.
    kdc.createPrincipal(
        keytab(),
        SUPERUSER,
        DATANODE,
        "dn/127.0.0.1",
        "HTTP/localhost",
        OWNER,
        STRANGER,
        SCHEDULER);
  }

  private void makeKeystore() throws Exception {
    List<String> command =
        Lists.newArrayList(
            Path.of(System.getProperty("java.home"), "bin", "keytool").toString(),
            "-keystore",
            keystore().toString());
    Splitter.on(' ')
        .split(
            "-J-XX:TieredStopAtLevel=1 -genkeypair -keyalg EC -storetype JKS -dname CN=localhost"
                + " -ext SAN=dns:localhost,ip:127.0.0.1 -storepass %1$s -keypass %1$s"
                    .formatted(KEYSTORE_PASSWORD))
        .forEach(command::add);
    Process keytool = new ProcessBuilder(command).redirectErrorStream(true).start();
    String output = new String(keytool.getInputStream().readAllBytes(), UTF_8);
    assertThat(keytool.waitFor()).as(output).isZero();
    System.setProperty(KEYSTORE_PROPERTY, keystore().toString());
  }

  private File keytab() {
    return new File(getRoot(), "all.keytab");
  }

  private static void forgetLogins() {
    UserGroupInformation.reset();
    UserGroupInformation.setConfiguration(new Configuration());
    ProxyUsers.refreshSuperUserGroupsConfiguration(new Configuration());
  }
}
