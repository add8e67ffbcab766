package dev.varve.namenode.security;

import static dev.varve.namenode.security.SecureCluster.DATANODE;
import static dev.varve.namenode.security.SecureCluster.OWNER;
import static dev.varve.namenode.security.SecureCluster.SCHEDULER;
import static dev.varve.namenode.security.SecureCluster.STRANGER;
import static dev.varve.namenode.security.SecureCluster.SUPERUSER;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import com.google.protobuf.ByteString;
import dev.varve.client.SnapshotAdmin;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.Await;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.RetryCache;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.security.rows.KeyRingRow;
import dev.varve.namenode.security.rows.TokenRow;
import java.io.ByteArrayOutputStream;
import java.io.File;
import java.io.IOException;
import java.io.InputStream;
import java.io.PrintStream;
import java.net.InetSocketAddress;
import java.net.URI;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.ClientDatanodeProtocol;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocolPB.DatanodeLifelineProtocolClientSideTranslatorPB;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenSecretManager;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.hdfs.server.protocol.DatanodeRegistration;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.StorageReport;
import org.apache.hadoop.hdfs.tools.DFSck;
import org.apache.hadoop.hdfs.tools.DelegationTokenFetcher;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.ipc.Client;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.Credentials;
import org.apache.hadoop.security.SecurityUtil;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.SecretManager.InvalidToken;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.security.token.TokenIdentifier;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;

/** Stock clients, tools and DataNodes against NameNodes with every protection switched on. */
public class SecureClusterTest {
  private static final InetSocketAddress LIFELINE = SecureCluster.freeAddress();

  @ClassRule
  public static final SecureCluster SECURE =
      new SecureCluster(
          2,
          Map.of(
              "hadoop.rpc.protection",
              "privacy",
              SecureCluster.LIFELINE_KEY,
              NetUtils.getHostPortString(LIFELINE),
              "dfs.encrypt.data.transfer",
              "true",
              "dfs.datanode.kerberos.principal",
              DATANODE + "@" + SecureCluster.REALM,
              "hadoop.security.authorization",
              "true",
              "security.client.protocol.acl.blocked",
              "mallory",
              "hadoop.proxyuser.yarn.hosts",
              "*",
              "hadoop.proxyuser.yarn.users",
              "alice,mallory"));

  private static final String HOME = "/webhdfs/v1/?op=GETHOMEDIRECTORY";

  private static DistributedFileSystem alice;
  private static SpnegoClient web;

  @BeforeClass
  public static void makeHome() throws Exception {
    DistributedFileSystem admin = SECURE.fs(SUPERUSER);
    admin.mkdirs(new Path("/user/alice"));
    admin.setOwner(new Path("/user/alice"), OWNER, null);
    alice = SECURE.fs(OWNER);
    web = new SpnegoClient(SECURE, 1);
  }

  @Test
  public void dataIsWrittenAppendedCopiedAndRecovered() throws Exception {
    Path file = write("data", "one");
    append(file, " two");
    alice.truncate(file, 5);
    FSDataOutputStream abandoned = alice.append(file); // The part that is left is copied.
    abandoned.writeBytes("en");
    abandoned.hflush();
    Await.until("the lease is recovered", () -> alice.recoverLease(file));
    assertThat(read(alice, file)).isEqualTo("one ten");
    assertThat(alice.getFileChecksum(file))
        .isEqualTo(alice.getFileChecksum(write("same", "one ten")));
  }

  @Test
  public void nameNodeCopiesTheStartOfABlockThatAnotherFileIsWriting() throws Exception {
    Path file = write("growing", "one");
    SECURE.fs(SUPERUSER).allowSnapshot(file);
    try (SnapshotAdmin admin = SECURE.as(OWNER, () -> SnapshotAdmin.connect(alice));
        FSDataOutputStream out = alice.append(file)) {
      admin.create(file, "s");
      out.writeBytes(" two");
      out.hflush();
      Path clone = file.suffix("-clone");
      admin.startClone(file, "s", clone).await();

      assertThat(read(alice, clone)).isEqualTo("one");
      assertThat(firstBlockOf(clone)).isNotEqualTo(firstBlockOf(file));
    }
  }

  @Test
  public void snapshotAsksDataNodesWithBlockTokens() throws Exception {
    Path file = write("logged", "one");
    SECURE.fs(SUPERUSER).allowSnapshot(file);
    try (FSDataOutputStream out = alice.append(file)) {
      for (String word : List.of(" two", " three")) {
        out.writeBytes(word);
        out.hflush();
      }

      assertThat(read(alice, alice.createSnapshot(file, "s"))).isEqualTo("one two three");
    }
  }

  @Test
  public void dataNodesServeOnlyAGenuineTokenForThatBlock() throws Exception {
    LocatedBlock block = firstBlock(write("guarded", "bytes"));
    Token<BlockTokenIdentifier> good = block.getBlockToken();
    assertThat(good.decodeIdentifier().getUserId()).isEqualTo(OWNER);
    assertThat(good.decodeIdentifier().getAccessModes()).containsExactly(AccessMode.READ);
    assertThat(lengthOnDataNode(block, good)).isEqualTo(5);

    BlockTokenSecretManager late =
        new BlockTokenSecretManager(0, -1, block.getBlock().getBlockPoolId(), null, false);
    late.addKeys(SECURE.connect(SECURE.user(SUPERUSER), 0, NamenodeProtocol.class).getBlockKeys());
    Token<BlockTokenIdentifier> expired =
        late.generateToken(OWNER, block.getBlock(), EnumSet.of(AccessMode.READ), null, null);
    assertThatThrownBy(() -> lengthOnDataNode(block, expired)).hasStackTraceContaining("expired");
    assertThatThrownBy(() -> lengthOnDataNode(block, withAnotherPassword(good)))
        .hasStackTraceContaining("Mismatched response");
    Token<BlockTokenIdentifier> other = firstBlock(write("other", "x")).getBlockToken();
    assertThatThrownBy(() -> lengthOnDataNode(block, other))
        .hasMessageContaining("doesn't apply to block");
  }

  @Test
  public void onlyADataNodeMaySendLifelines() throws Exception {
    SECURE.run(DATANODE, SecureClusterTest::sendLifeline);

    assertThatThrownBy(() -> SECURE.run(OWNER, SecureClusterTest::sendLifeline))
        .hasStackTraceContaining("is not authorized for protocol");
  }

  @Test
  public void dataNodesFollowTheRollsOfTheKeys() throws Exception {
    LocatedBlock early = firstBlock(write("early", "bytes"));
    TransactionRunner runner = SECURE.cluster().nameNode(0).runner();
    Key key = KeyRing.rowKey(BlockTokenIssuer.KIND);
    for (int roll = 0; roll < 2; roll++) {
      KeyRingRow overdue =
          runner.write(
              tx -> {
                KeyRingRow ring = tx.lock(KeyRing.TABLE, key, LockMode.EXCLUSIVE);
                tx.put(KeyRing.TABLE, key, ring.toBuilder().setRolledAt(0).build());
                return ring;
              });
      int next = overdue.getNext().getId();
      for (int i = 0; i < 2; i++) {
        NamenodeProtocol nameNode =
            SECURE.connect(SECURE.user(SUPERUSER), i, NamenodeProtocol.class);
        BlockTokenSecretManager dataNode =
            SECURE
                .cluster()
                .dataNode(i)
                .getBlockPoolTokenSecretManager()
                .get(early.getBlock().getBlockPoolId());
        Await.until(
            "the next key is in use",
            () ->
                nameNode.getBlockKeys().getCurrentKey().getKeyId() == next
                    && dataNode.getCurrentKey().getKeyId() == next);
      }
    }
    assertThat(read(SECURE.fs(OWNER), write("late", "more"))).isEqualTo("more");
    assertThat(lengthOnDataNode(early, early.getBlockToken())).isEqualTo(5);
  }

  @Test
  public void aTokenIsGoodEverywhereOutlivesRestartsAndEndsAtOnce() throws Exception {
    Path file = write("job-input", "input");
    Token<DelegationTokenIdentifier> token = alice.getDelegationToken(SCHEDULER);
    SECURE.restartNameNodes();

    assertThat(read(SECURE.fs(holderOf(token)), file)).isEqualTo("input");
    List<ClientProtocol> connections = List.of(connect(token, 0), connect(token, 1));
    SnapshotClient snapshots =
        new SnapshotClient(SECURE.connect(holderOf(token), 1, SnapshotProtocol.class));
    for (ClientProtocol open : connections) {
      open.checkAccess(file.toString(), FsAction.WRITE);
      assertThatThrownBy(() -> open.getDelegationToken(new Text(OWNER)))
          .hasMessageContaining("only with kerberos");
    }
    assertThat(snapshots.list(null, new byte[0]).isLast()).isTrue();
    String url = HOME + "&delegation=" + token.encodeToUrlString();
    assertThat(web.anonymously("GET", url).text()).contains("/user/alice");

    ClientProtocol scheduler = SECURE.connect(SECURE.user(SCHEDULER), 0, ClientProtocol.class);
    assertThat(scheduler.renewDelegationToken(token)).isGreaterThan(System.currentTimeMillis());
    scheduler.cancelDelegationToken(token);

    for (ClientProtocol any : Iterables.concat(connections, List.of(connect(token, 1)))) {
      assertInvalid(() -> any.getFileInfo("/"));
    }
    assertInvalid(() -> snapshots.list(null, new byte[0]));
    assertInvalid(() -> scheduler.renewDelegationToken(token));
    assertThat(web.anonymously("GET", url).refusal()).startsWith("403").contains("InvalidToken");
  }

  @Test
  public void alteredAndExpiredTokensAreRefused() throws Exception {
    Token<DelegationTokenIdentifier> token = alice.getDelegationToken(SCHEDULER);
    DelegationTokenIdentifier promoted = token.decodeIdentifier();
    promoted.setOwner(new Text("hdfs"));
    Token<DelegationTokenIdentifier> renamed = token.copyToken();
    renamed.setID(promoted.getBytes());
    assertRefusedEverywhere(renamed, "can't be found", "can't be found");
    assertRefusedEverywhere(withAnotherPassword(token), "Mismatched response", "doesn't match");

    TransactionRunner runner = SECURE.cluster().nameNode(0).runner();
    Key row = DelegationTokenStore.keyOf(token.decodeIdentifier());
    runner.update(
        tx ->
            tx.put(DelegationTokenStore.TABLE, row, TokenRow.newBuilder().setExpiresAt(1).build()));
    assertRefusedEverywhere(token, "is expired", "is expired");
  }

  @Test
  public void theStockWebClientWorksOverTlsWithTokens() throws Exception {
    URI uri = URI.create("swebhdfs://" + web.authority());
    SECURE.run(
        OWNER,
        () -> {
          try (FileSystem client = FileSystem.newInstance(uri, SECURE.cluster().conf())) {
            Path file = new Path("/user/alice/web");
            try (FSDataOutputStream out = client.create(file)) {
              out.writeBytes("over TLS");
            }
            assertThat(read(client, file)).isEqualTo("over TLS");
            assertThat(client.getFileStatus(file).getOwner()).isEqualTo(OWNER);
          }
        });
    String dataNode = web.as(OWNER, "GET", "/webhdfs/v1/user/alice/web?op=OPEN").header("Location");
    assertThat(dataNode).startsWith("https://").contains("delegation=").doesNotContain("user.name");
    assertThat(web.anonymously("GET", dataNode).text()).isEqualTo("over TLS");
  }

  @Test
  public void stockToolsFetchTokensAndCheckFiles() throws Exception {
    File file = new File(SECURE.getRoot(), "token");
    Configuration conf = SECURE.cluster().conf();
    SECURE.run(
        OWNER,
        () ->
            DelegationTokenFetcher.main(
                conf, new String[] {"--renewer", SCHEDULER, file.getPath()}));
    UserGroupInformation job = UserGroupInformation.createRemoteUser("job");
    job.addCredentials(Credentials.readTokenStorageFile(file, conf));
    assertThat(read(SECURE.fs(job), write("fetched", "ok"))).isEqualTo("ok");

    conf.set("fs.defaultFS", SECURE.cluster().uri(1).toString());
    conf.set("dfs.namenode.https-address.varve.nn1", web.authority());
    conf.set("dfs.namenode.https-address", web.authority());
    ByteArrayOutputStream report = new ByteArrayOutputStream();
    PrintStream out = new PrintStream(report, true, UTF_8);
    assertThat(
            SECURE.as(OWNER, () -> new DFSck(conf, out).run(new String[] {"/user/alice/fetched"})))
        .isZero();
    assertThat(report.toString(UTF_8)).contains("started by alice", "is HEALTHY");
  }

  @Test
  public void onlyAListedProxyActsForAListedUser() throws Exception {
    Token<DelegationTokenIdentifier> token =
        proxy(SCHEDULER, OWNER, ClientProtocol.class).getDelegationToken(new Text());
    assertThat(token.decodeIdentifier().getOwner()).hasToString(OWNER);
    assertThat(token.decodeIdentifier().getRealUser().toString()).startsWith(SCHEDULER);
    assertThat(web.as(SCHEDULER, "GET", HOME + "&doas=alice").text()).contains("/user/alice");
    for (List<String> pair : List.of(List.of(SCHEDULER, "hdfs"), List.of(STRANGER, OWNER))) {
      assertThatThrownBy(() -> proxy(pair.get(0), pair.get(1), ClientProtocol.class).getStats())
          .hasMessageContaining("is not allowed to impersonate");
      assertThat(web.as(pair.get(0), "GET", HOME + "&doas=" + pair.get(1)).refusal())
          .contains("403", "is not allowed to impersonate");
    }
    assertThat(web.as(STRANGER, "GET", HOME + "&user.name=hdfs").text()).contains("/user/bob");
  }

  @Test
  public void theServicePolicyCoversOurProtocolAndRoutes() throws Exception {
    String refusal = "is not authorized for protocol";
    assertThatThrownBy(() -> proxy(SCHEDULER, "mallory", ClientProtocol.class).getStats())
        .hasMessageContaining(refusal);
    assertThatThrownBy(
            () ->
                new SnapshotClient(proxy(SCHEDULER, "mallory", SnapshotProtocol.class))
                    .jobs(new byte[0]))
        .hasMessageContaining(refusal);
    for (String route :
        List.of(HOME, "/webhdfs/v1/?op=LISTJOBS", "/fsck?path=/", "/console/overview?")) {
      assertThat(web.as(SCHEDULER, "GET", route + "&doas=mallory").refusal())
          .contains("403", refusal);
    }
  }

  @Test
  public void aStoredAnswerHoldsNoTokenAndIsItsCallersAlone() throws Exception {
    String path = write("log", "line").toString();
    ClientProtocol owner = SECURE.connect(SECURE.user(OWNER), 0, ClientProtocol.class);
    int callId = Client.nextCallId();
    LocatedBlock first = appendAsCall(owner, path, callId);
    List<ByteString> stored = new ArrayList<>();
    SECURE
        .cluster()
        .nameNode(0)
        .runner()
        .forEachRow(RetryCache.TABLE, row -> stored.add(row.value().getAnswer()));
    assertThat(stored.stream().map(answer -> answer.toString(StandardCharsets.ISO_8859_1)))
        .anyMatch(answer -> answer.contains(first.getBlock().getBlockPoolId()))
        .noneMatch(answer -> answer.contains("HDFS_BLOCK_TOKEN"));

    // Both have the same client id, as Hadoop shares one RPC client in a process.
    ClientProtocol stranger = SECURE.connect(SECURE.user(STRANGER), 1, ClientProtocol.class);
    assertThatThrownBy(() -> appendAsCall(stranger, path, callId))
        .hasMessageContaining("Permission denied");
    LocatedBlock again =
        appendAsCall(SECURE.connect(SECURE.user(OWNER), 1, ClientProtocol.class), path, callId);
    assertThat(again.getBlock()).isEqualTo(first.getBlock());
    assertThat(again.getBlockToken().decodeIdentifier().getAccessModes())
        .containsExactly(AccessMode.WRITE);
  }

  private static LocatedBlock appendAsCall(ClientProtocol client, String path, int callId)
      throws IOException {
    Client.setCallIdAndRetryCount(callId, 0, null);
    return client
        .append(path, "writer", new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)))
        .getLastBlock();
  }

  private static void assertRefusedEverywhere(
      Token<DelegationTokenIdentifier> token, String byRpc, String byHttp) throws Exception {
    for (int i = 0; i < 2; i++) {
      ClientProtocol nameNode = connect(token, i);
      assertThatThrownBy(nameNode::getStats).hasMessageContaining(byRpc);
    }
    assertThat(web.anonymously("GET", HOME + "&delegation=" + token.encodeToUrlString()).refusal())
        .contains("403", byHttp);
  }

  private static void assertInvalid(SecureCluster.Action call) {
    assertThatThrownBy(call::run)
        .isInstanceOfSatisfying(
            RemoteException.class,
            e -> assertThat(e.getClassName()).isEqualTo(InvalidToken.class.getName()));
  }

  private static <T> T proxy(String real, String effective, Class<T> protocol) throws Exception {
    return SECURE.connect(
        UserGroupInformation.createProxyUser(effective, SECURE.user(real)), 0, protocol);
  }

  private static ClientProtocol connect(Token<DelegationTokenIdentifier> token, int nameNode)
      throws Exception {
    return SECURE.connect(holderOf(token), nameNode, ClientProtocol.class);
  }

  /** A user with no ticket, whose token is addressed to the nameservice and to each NameNode. */
  private static UserGroupInformation holderOf(Token<DelegationTokenIdentifier> token) {
    UserGroupInformation holder = UserGroupInformation.createRemoteUser("job");
    holder.addToken(token);
    for (int i = 0; i < 2; i++) {
      Token<DelegationTokenIdentifier> copy = token.copyToken();
      SecurityUtil.setTokenService(copy, SECURE.cluster().layout().rpcAddress(i));
      holder.addToken(copy);
    }
    return holder;
  }

  private static <T extends TokenIdentifier> Token<T> withAnotherPassword(Token<T> token) {
    byte[] password = token.getPassword().clone();
    password[0] ^= 1;
    return new Token<>(token.getIdentifier(), password, token.getKind(), token.getService());
  }

  private static long lengthOnDataNode(LocatedBlock block, Token<BlockTokenIdentifier> token)
      throws IOException {
    LocatedBlock shown = new LocatedBlock(block.getBlock(), block.getLocations());
    shown.setBlockToken(token);
    ClientDatanodeProtocol dataNode =
        DFSUtilClient.createClientDatanodeProtocolProxy(
            block.getLocations()[0], SECURE.cluster().conf(), 60_000, false, shown);
    try {
      return dataNode.getReplicaVisibleLength(block.getBlock());
    } finally {
      RPC.stopProxy(dataNode);
    }
  }

  private static LocatedBlock firstBlock(Path file) throws IOException {
    return alice.getClient().getLocatedBlocks(file.toString(), 0).get(0);
  }

  private static Path write(String name, String text) throws IOException {
    Path file = new Path("/user/alice", name);
    try (FSDataOutputStream out = alice.create(file)) {
      out.writeBytes(text);
    }
    return file;
  }

  private static void append(Path file, String text) throws IOException {
    try (FSDataOutputStream out = alice.append(file)) {
      out.writeBytes(text);
    }
  }

  private static String read(FileSystem fs, Path file) throws IOException {
    try (InputStream in = fs.open(file)) {
      return new String(in.readAllBytes(), UTF_8);
    }
  }

  private static long firstBlockOf(Path file) throws IOException {
    return alice
        .getClient()
        .getLocatedBlocks(file.toUri().getPath(), 0)
        .get(0)
        .getBlock()
        .getBlockId();
  }

  private static void sendLifeline() throws IOException {
    TestCluster cluster = SECURE.cluster();
    DatanodeRegistration node =
        cluster.dataNode(0).getDNRegistrationForBP(cluster.nameNode(0).identity().blockPoolId());
    try (var nameNode =
        new DatanodeLifelineProtocolClientSideTranslatorPB(LIFELINE, cluster.conf())) {
      // Under another uuid, so that the real DataNode keeps its storages.
      nameNode.sendLifeline(
          new DatanodeRegistration("unregistered", node),
          StorageReport.EMPTY_ARRAY,
          0,
          0,
          0,
          0,
          0,
          null);
    }
  }
}
