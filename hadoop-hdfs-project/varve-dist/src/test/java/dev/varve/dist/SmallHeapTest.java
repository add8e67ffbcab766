package dev.varve.dist;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.TestThreads;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.TestPorts;
import java.io.IOException;
import java.net.Socket;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.util.ArrayList;
import java.util.Collections;
import java.util.EnumSet;
import java.util.List;
import java.util.stream.IntStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.ipc.RemoteException;
import org.junit.After;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;

/** A NameNode process with a small heap refuses what is past its limits, and goes on serving. */
public class SmallHeapTest {
  private static final int MB = 1 << 20;
  private static final int HEAP = 256 * MB;
  private static final int CLIENTS = 16;
  private static final int ROUNDS = Integer.getInteger("rounds", 1);

  /** Within the limit on an RPC's length, but far too long for any argument. */
  private static final String HUGE = "x".repeat(MB);

  @ClassRule public static final Terminal TERMINAL = new Terminal(SmallHeapTest.class);

  private static int port;
  private static ChildProcess nameNode;
  private static DistributedFileSystem fs;
  private static ClientProtocol files;

  private record Refusal(String words, Request request) {}

  private interface Request {
    void send(ClientProtocol to) throws IOException;
  }

  @BeforeClass
  public static void start() throws Exception {
    port = TestPorts.forNameNodes(1);
    Configuration conf = new Configuration(false);
    conf.set(StoreFormatter.URL_KEY, "rocksdb:" + TERMINAL.home().resolve("store"));
    StoreFormatter.formatIfNew(conf);
    TERMINAL.export("HDFS_NAMENODE_OPTS", "-Xmx" + HEAP + " -XX:+ExitOnOutOfMemoryError");
    nameNode =
        TERMINAL
            .hdfs(
                "namenode",
                "-D" + StoreFormatter.URL_KEY + "=" + conf.get(StoreFormatter.URL_KEY),
                "-Ddfs.namenode.rpc-address=127.0.0.1:" + port,
                "-Ddfs.namenode.http-address=127.0.0.1:" + (port + 1000))
            .awaitReady();
    fs = connect();
    files = fs.getClient().getNamenode();
    fs.create(new Path("/f")).close();
    fs.setPermission(new Path("/f"), new FsPermission((short) 0777));
  }

  @AfterClass
  public static void stop() throws IOException {
    fs.close();
  }

  @After
  public void stillServes() throws IOException {
    assertThat(fs.listStatus(new Path("/")))
        .extracting(status -> status.getPath().getName())
        .containsExactly("f");
    assertThat(nameNode.err()).doesNotContain("OutOfMemoryError");
    assertThat(nameNode.err().length()).as("the length of the log").isLessThan(MB);
  }

  @Test
  public void eachLimitIsNamed() {
    List<Refusal> refusals = new ArrayList<>(largeOnes());
    refusals.addAll(
        List.of(
            new Refusal("limit=255", to -> mkdirs(to, "/" + "x".repeat(256))),
            new Refusal("8000 characters", to -> mkdirs(to, "/abcdefghi".repeat(801))),
            new Refusal("1000 levels", to -> mkdirs(to, "/d".repeat(1_001))),
            new Refusal("limit is 65536", to -> to.rename2("/f", "/" + HUGE)),
            new Refusal("limit is 65536", to -> to.setOwner("/f", HUGE, null)),
            new Refusal("1024", to -> to.setOwner("/f", "x".repeat(1_025), null)),
            new Refusal("limit is 65536", to -> to.createSnapshot("/", HUGE)),
            new Refusal("limit is 65536", to -> to.concat("/f", new String[] {"/" + HUGE})),
            new Refusal("limit is 65536", to -> to.modifyAclEntries("/f", List.of(rule(HUGE)))),
            new Refusal(
                "1024 bytes", to -> to.modifyAclEntries("/f", List.of(rule("x".repeat(1_025))))),
            new Refusal(
                "limit is 65536",
                to -> to.removeXAttr("/f", XAttrHelper.buildXAttr("user." + HUGE))),
            new Refusal("No name is as long", to -> to.getListing("/", new byte[MB], false))));
    refusals.forEach(refusal -> assertRefused(refusal, files));
  }

  @Test
  public void manyClientsAtOnce() throws Exception {
    List<Refusal> refusals = largeOnes();
    TestThreads.runConcurrently(
        CLIENTS,
        client -> {
          try (DistributedFileSystem own = connect()) {
            for (int i = 0; i < ROUNDS; i++) {
              assertRefused(
                  refusals.get((client + i) % refusals.size()), own.getClient().getNamenode());
            }
          }
        });
  }

  /** Hadoop's server hangs up on these unread, so only the log can name the limit. */
  @Test
  public void messageThatWouldFillTheHeap() throws Exception {
    try (DistributedFileSystem own = connect()) {
      assertThatThrownBy(() -> setXAttr(own.getClient().getNamenode(), 60 * MB))
          .isInstanceOf(IOException.class);
    }
    assertThat(nameNode.err()).contains("is longer than maximum configured RPC length");
  }

  @Test
  public void hugeWebRequests() throws Exception {
    String big = "x".repeat(66_000);
    HttpClient web = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
    TestThreads.runConcurrently(
        CLIENTS,
        client -> {
          assertThat(send(web, request("/" + big + "?op=GETFILESTATUS")).statusCode())
              .isEqualTo(414);
          assertThat(send(web, request("/f?op=GETFILESTATUS").header("Padding", big)).statusCode())
              .isEqualTo(431);
          HttpResponse<String> deep =
              send(
                  web,
                  request("/d".repeat(30_000) + "?op=MKDIRS")
                      .PUT(HttpRequest.BodyPublishers.noBody()));
          assertThat(deep.body()).contains("1000 levels");
        });
  }

  /** Jetty waits for a body's first byte, and nothing reads the rest. */
  @Test
  public void webRequestIsAnsweredWithoutItsBody() throws IOException {
    for (String type : List.of("application/octet-stream", "application/x-www-form-urlencoded")) {
      try (Socket socket = new Socket("127.0.0.1", port + 1000)) {
        socket.setSoTimeout(120_000);
        String head =
            "POST /webhdfs/v1/f?op=CONCAT&user.name=ann HTTP/1.1\r\nHost: 127.0.0.1\r\nContent-Type: %s\r\nContent-Length: %d\r\n\r\nx";
        socket.getOutputStream().write(head.formatted(type, 4L * HEAP).getBytes(UTF_8));
        assertThat(new String(socket.getInputStream().readNBytes(12), UTF_8))
            .isEqualTo("HTTP/1.1 400");
      }
    }
  }

  /** As large as a request may be, and made of what takes most memory once it is decoded. */
  private static List<Refusal> largeOnes() {
    String[] paths = Collections.nCopies(600_000, "/").toArray(String[]::new);
    List<AclEntry> rules = IntStream.range(0, 100_000).mapToObj(i -> rule("u" + i)).toList();
    return List.of(
        new Refusal("1/128 of its heap", to -> setXAttr(to, 7 * MB)),
        new Refusal("name and value is 16384", to -> setXAttr(to, MB)),
        new Refusal("limit is 65536", to -> to.getFileInfo("/d".repeat(MB / 2))),
        new Refusal("at most 10000 source files", to -> to.concat("/f", paths)),
        new Refusal("600000 > 100", to -> to.getBatchedListing(paths, new byte[0], false)),
        new Refusal("maximum of 32", to -> to.modifyAclEntries("/f", rules)));
  }

  private static void assertRefused(Refusal refusal, ClientProtocol to) {
    assertThatThrownBy(() -> refusal.request().send(to))
        .isInstanceOf(RemoteException.class)
        .hasMessageContaining(refusal.words())
        .satisfies(thrown -> assertThat(thrown.getMessage().length()).isLessThan(20_000));
  }

  /** Naming the user gives the client a connection of its own. */
  private static DistributedFileSystem connect() throws Exception {
    return (DistributedFileSystem)
        FileSystem.newInstance(
            URI.create("hdfs://127.0.0.1:" + port),
            new Configuration(),
            System.getProperty("user.name"));
  }

  private static void mkdirs(ClientProtocol to, String path) throws IOException {
    to.mkdirs(path, FsPermission.getDirDefault(), true);
  }

  private static void setXAttr(ClientProtocol to, int bytes) throws IOException {
    to.setXAttr(
        "/f", XAttrHelper.buildXAttr("user.a", new byte[bytes]), EnumSet.of(XAttrSetFlag.CREATE));
  }

  private static AclEntry rule(String user) {
    return AclEntry.parseAclEntry("user:" + user + ":r--", true);
  }

  private static HttpRequest.Builder request(String target) {
    return HttpRequest.newBuilder(
        URI.create(
            "http://127.0.0.1:%d/webhdfs/v1%s&user.name=%s"
                .formatted(port + 1000, target, System.getProperty("user.name"))));
  }

  private static HttpResponse<String> send(HttpClient web, HttpRequest.Builder request)
      throws Exception {
    return web.send(request.build(), HttpResponse.BodyHandlers.ofString());
  }
}
