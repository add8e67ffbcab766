package dev.varve.namenode.http;

import static dev.varve.namenode.http.TextFiles.read;
import static dev.varve.namenode.http.TextFiles.write;
import static dev.varve.namenode.http.WebClient.SUPERUSER;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.common.collect.ImmutableMap;
import dev.varve.dal.Await;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.http.routing.Route;
import java.io.File;
import java.io.IOException;
import java.io.StringWriter;
import java.net.URI;
import java.nio.file.Files;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.IntStream;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.web.WebHdfsFileSystem;
import org.apache.hadoop.hdfs.web.resources.DeleteOpParam;
import org.apache.hadoop.hdfs.web.resources.GetOpParam;
import org.apache.hadoop.hdfs.web.resources.HttpOpParam;
import org.apache.hadoop.hdfs.web.resources.PostOpParam;
import org.apache.hadoop.hdfs.web.resources.PutOpParam;
import org.apache.log4j.Level;
import org.apache.log4j.Logger;
import org.apache.log4j.PatternLayout;
import org.apache.log4j.WriterAppender;
import org.junit.AfterClass;
import org.junit.AssumptionViolatedException;
import org.junit.BeforeClass;
import org.junit.Test;

public class WebHdfsTest {
  private static TestCluster cluster;
  private static DistributedFileSystem dfs;
  private static FileSystem webHdfs;
  private static WebClient web;

  @BeforeClass
  public static void start() throws Exception {
    cluster =
        TestCluster.builder()
            .nameNodes(2)
            .dataNodes(2)
            .set("dfs.ls.limit", 3)
            .set("hadoop.proxyuser.gateway.hosts", "*")
            .set("hadoop.proxyuser.gateway.users", "alice")
            .start();
    dfs = cluster.fs();
    web = new WebClient(cluster, 0);
    webHdfs = web.fileSystem(cluster.conf());
  }

  @AfterClass
  public static void stop() throws IOException {
    webHdfs.close();
    cluster.verifyAndClose();
  }

  @Test
  public void everyOperationOfApacheHasARoute() {
    List<String> apaches =
        Stream.<HttpOpParam.Op[]>of(
                GetOpParam.Op.values(),
                PutOpParam.Op.values(),
                PostOpParam.Op.values(),
                DeleteOpParam.Op.values())
            .flatMap(Stream::of)
            .filter(op -> !op.toString().equals("NULL"))
            .map(op -> op.getType() + " /webhdfs/v1?op=" + op)
            .toList();
    assertThat(cluster.nameNode(0).http().routes()).map(Route::toString).containsAll(apaches);
  }

  @Test
  public void curlWritesAppendsAndReads() throws Exception {
    String url = web.url("/webhdfs/v1/curl/f?user.name=" + SUPERUSER + "&op=");
    curl("-X", "PUT", "--data-binary", "one ", url + "CREATE&permission=600&replication=1");
    curl("-X", "POST", "--data-binary", "two", url + "APPEND");
    assertThat(curl(url + "OPEN")).isEqualTo("one two");
    assertThat(curl(url + "OPEN&offset=2&length=3")).isEqualTo("e t");
    assertThat(curl(url + "GETFILESTATUS"))
        .contains("\"length\":7", "\"permission\":\"600\"", "\"replication\":1");
    assertThat(curl(url + "GETFILECHECKSUM")).contains("MD5-of-0MD5-of-512CRC32C");
  }

  @Test
  public void awkwardNamesSurviveBothHops() throws Exception {
    for (String name : List.of("a b", "a+b", "50%", "%2F", "a;b=c", "a&b?#", "<é'\"湖>", "a\\b")) {
      Path file = new Path("/names", name);
      write(webHdfs, file, name);
      assertThat(read(dfs, file)).isEqualTo(name);
      Path moved = file.suffix(name);
      assertThat(webHdfs.rename(file, moved)).isTrue();
      assertThat(dfs.exists(moved)).as(name).isTrue();
      assertThat(read(webHdfs, moved)).isEqualTo(name);
    }
  }

  @Test
  public void listingsSpanPages() throws Exception {
    List<String> names = IntStream.range(0, 8).mapToObj(i -> "d" + i).toList();
    for (String name : names) {
      dfs.mkdirs(new Path("/pages", name));
    }
    assertThat(web.ok("GET /pages?op=LISTSTATUS").findValuesAsText("pathSuffix")).isEqualTo(names);
    assertThat(
            web.ok("GET /pages/?OP=liststatus_batch&startAfter=d1").findValuesAsText("pathSuffix"))
        .containsExactly("d2", "d3", "d4");
  }

  @Test
  public void errorsAreApaches() throws Exception {
    write(dfs, new Path("/errors/f"), "data");
    Map<String, String> refusals =
        ImmutableMap.<String, String>builder()
            .put("GET /no?op=GETFILESTATUS", "404 FileNotFoundException: File does not exist: /no")
            .put("GET /no?op=LISTSTATUS", "404 FileNotFoundException: File /no does not exist.")
            .put("GET /no?op=OPEN", "404 FileNotFoundException: File /no not found.")
            .put("GET /errors/f?op=OPEN&offset=4", "403 IOException: Offset=4 out of the range")
            .put(
                "PUT /errors/d?op=MKDIRS",
                "403 AccessControlException: Permission denied: user=bob")
            .put(
                "GET /?op=MKDIRS",
                "400 IllegalArgumentException: Invalid value for webhdfs parameter \"op\"")
            .put("GET /?x=y", "400 UnsupportedOperationException: op=NULL is not supported")
            .put(
                "PUT /?op=SETPERMISSION&permission=9",
                "400 IllegalArgumentException: Invalid value for webhdfs parameter \"permission\"")
            .put(
                "PUT /errors?op=RENAME", "400 IllegalArgumentException: Required param destination")
            .put("PUT /a?op=RENAME&destination=/%ff", "400")
            .put("PUT /%ff?op=MKDIRS", "400")
            .put(
                "GET /?op=GETJOB&jobid=x",
                "400 IllegalArgumentException: Invalid value for webhdfs parameter \"jobid\"")
            .put(
                "GET /?op=LISTJOBS&cursor=!",
                "400 IllegalArgumentException: Invalid value for webhdfs parameter \"cursor\"")
            .buildOrThrow();
    for (var refusal : refusals.entrySet()) {
      assertThat(web.as("bob", refusal.getKey()).refusal()).startsWith(refusal.getValue());
    }
  }

  @Test
  public void callersAreNamedAnonymousOrProxied() throws Exception {
    assertThat(web.get("/webhdfs/v1?op=GETHOMEDIRECTORY").text()).contains("/user/dr.who");
    assertThat(web.as("gateway", "GET /?op=GETHOMEDIRECTORY&doas=alice").text())
        .contains("/user/alice");
    assertThat(web.as("gateway", "GET /?op=GETHOMEDIRECTORY&doas=bob").refusal())
        .contains("403", "not allowed to impersonate bob");
    assertThat(web.as("a%09b", "GET /?op=GETHOMEDIRECTORY").status()).isEqualTo(400);
    assertThat(web.as("gateway", "PUT /f?op=CREATE&doas=alice").header("Location"))
        .endsWith(
            "/webhdfs/v1/f?op=CREATE&doas=alice&user.name=gateway&namenoderpcaddress=varve"
                + "&createflag=&createparent=true&overwrite=false");
  }

  @Test
  public void theAuditLogHasTheClientsAddress() throws Exception {
    Logger audit = Logger.getLogger("org.apache.hadoop.hdfs.server.namenode.FSNamesystem.audit");
    StringWriter log = new StringWriter();
    WriterAppender appender = new WriterAppender(new PatternLayout("%m%n"), log);
    Level level = audit.getLevel();
    audit.setLevel(Level.INFO);
    audit.addAppender(appender);
    try {
      web.as("bob", "PUT /audited?op=MKDIRS");
      web.get("/fsck?ugi=eve&path=/audited");
    } finally {
      audit.removeAppender(appender);
      audit.setLevel(level);
    }
    assertThat(log.toString())
        .contains(
            "allowed=false\tugi=bob (auth:SIMPLE)\tip=/127.0.0.1\tcmd=mkdirs\tsrc=/audited",
            "proto=webhdfs",
            "ugi=eve (auth:SIMPLE)\tip=/127.0.0.1\tcmd=fsck\tsrc=/audited");
  }

  @Test
  public void redirectsAvoidExcludedDataNodes() throws Exception {
    write(dfs, new Path("/excluded"), "data");
    for (String request : List.of("GET /excluded?op=OPEN", "PUT /other?op=CREATE")) {
      for (int i = 0; i < 2; i++) {
        String excluded = cluster.dataNode(i).getDatanodeId().getXferAddr();
        String location =
            web.ok(request + "&noredirect=true&excludedatanodes=" + excluded)
                .get("Location")
                .asText();
        assertThat(URI.create(location).getPort()).isEqualTo(cluster.dataNode(1 - i).getInfoPort());
      }
      assertThat(web.as(SUPERUSER, request + "&excludedatanodes=127.0.0.1").status())
          .isEqualTo(403);
    }
  }

  @Test
  public void theStockClientReachesTheNameserviceAndItsStatus() throws Exception {
    try (FileSystem any = FileSystem.newInstance(URI.create("webhdfs://varve"), cluster.conf())) {
      Path trash = any.getTrashRoot(new Path("/x"));
      assertThat(trash.toUri().getPath()).isEqualTo("/user/" + SUPERUSER + "/.Trash");
      any.mkdirs(trash);
      assertThat(any.getTrashRoots(true)).hasSize(1);
      assertThat(any.getStatus().getCapacity()).isEqualTo(dfs.getStatus().getCapacity());
      assertThat(any.getServerDefaults().getReplication()).isEqualTo((short) 2);
      assertThat(web.ok("GET /?op=GETDELEGATIONTOKEN").get("Token").isNull()).isTrue();
    }
  }

  @Test
  public void aSnapshotIsClonedAndRolledBackTo() throws Exception {
    write(dfs, new Path("/undo/f"), "before");
    assertThat(web.ok("PUT /undo?op=TAKESNAPSHOT&snapshotname=s").get("Path").asText())
        .isEqualTo("/undo/.snapshot/s");
    write(dfs, new Path("/undo/f"), "after");
    assertThat(read(webHdfs, new Path("/undo/.snapshot/s/f"))).isEqualTo("before");

    finish(web.ok("POST /undo?op=CLONESNAPSHOT&snapshotname=s&destination=/copy"));
    assertThat(read(dfs, new Path("/copy/f"))).isEqualTo("before");

    assertThat(web.as("bob", "POST /undo?op=ROLLBACKSNAPSHOT&snapshotname=s").refusal())
        .startsWith("403 AccessControlException");
    JsonNode started = web.ok("POST /undo?op=ROLLBACKSNAPSHOT&snapshotname=s");
    finish(started);
    assertThat(read(dfs, new Path("/undo/f"))).isEqualTo("before");
    assertThat(read(dfs, new Path("/undo/.snapshot/" + started.get("backupName").asText() + "/f")))
        .isEqualTo("after");
  }

  @Test
  public void snapshotsAreListedComparedHeldAndScheduled() throws Exception {
    Path root = new Path("/kept");
    write(dfs, new Path("/kept/f"), "12345");
    web.ok("PUT /kept?op=ALLOWSNAPSHOT");
    webHdfs.createSnapshot(root, "first");
    webHdfs.renameSnapshot(root, "first", "a");
    dfs.delete(new Path("/kept/f"), false);
    webHdfs.createSnapshot(root, "b");

    WebHdfsFileSystem stock = (WebHdfsFileSystem) webHdfs;
    assertThat(stock.getSnapshotListing(root)).hasSize(2);
    for (String to : List.of("b", "")) {
      assertThat(stock.getSnapshotDiffReport(root, "a", to).getDiffList())
          .hasSize(2)
          .isEqualTo(dfs.getSnapshotDiffReport(root, "a", to).getDiffList());
    }
    assertThat(web.ok("GET /kept?op=GETSNAPSHOTCHANGES&oldsnapshotname=a").toString())
        .contains("{\"type\":\"DELETE\",\"source\":\"f\"}");
    assertThat(web.ok("GET /kept?op=GETROLLBACKCHANGES&snapshotname=a").toString())
        .contains("{\"type\":\"CREATE\",\"source\":\"f\"}");
    assertThat(web.ok("GET /kept?op=GETRECLAIMABLEBYTES&snapshotname=a&snapshotname=b").toString())
        .isEqualTo("{\"long\":5}");

    web.ok("PUT /kept?op=HOLDSNAPSHOT&snapshotname=a&tag=legal");
    web.ok("PUT /kept?op=SETSNAPSHOTSCHEDULE&periodmillis=3600000&keep=2");
    assertThat(web.ok("GET /?op=GETALLSNAPSHOTDETAILS").toString())
        .contains(
            "\"holds\":[\"legal\"]", "\"rootSchedule\":{\"periodMillis\":3600000,\"keep\":2}");
    assertThatThrownBy(() -> webHdfs.deleteSnapshot(root, "a")).hasMessageContaining("legal");
    web.ok("DELETE /kept?op=RELEASESNAPSHOT&snapshotname=a&tag=legal");
    web.ok("DELETE /kept?op=UNSETSNAPSHOTSCHEDULE");
    webHdfs.deleteSnapshot(root, "a");
    JsonNode left = web.ok("GET /kept?op=GETSNAPSHOTDETAILS");
    assertThat(left.findValuesAsText("name")).contains("b").doesNotContain("a");
    assertThat(left.findValue("rootSchedule")).isNull();
  }

  @Test
  public void attributesRoundTrip() throws Exception {
    Path directory = new Path("/attributes");
    dfs.mkdirs(directory);
    List<AclEntry> acl = AclEntry.parseAclSpec("user:bob:r-x,default:user:eve:rwx", true);
    webHdfs.modifyAclEntries(directory, acl);
    assertThat(webHdfs.getAclStatus(directory).getEntries()).containsAll(acl);
    webHdfs.removeDefaultAcl(directory);
    webHdfs.removeAclEntries(directory, AclEntry.parseAclSpec("user:bob", false));
    assertThat(dfs.getAclStatus(directory).getEntries()).doesNotContainAnyElementsOf(acl);

    byte[] value = {0, '&', -1};
    webHdfs.setXAttr(directory, "user.a", value);
    webHdfs.setXAttr(directory, "user.<b>", new byte[0]);
    assertThat(webHdfs.getXAttr(directory, "user.a")).isEqualTo(value);
    webHdfs.removeXAttr(directory, "user.a");
    assertThat(webHdfs.listXAttrs(directory)).containsExactly("user.<b>");

    webHdfs.setStoragePolicy(directory, "COLD");
    assertThat(webHdfs.getStoragePolicy(directory).getName()).isEqualTo("COLD");
    webHdfs.unsetStoragePolicy(directory);
    assertThat(dfs.getStoragePolicy(directory).getName()).isEqualTo("HOT");

    webHdfs.setQuota(directory, 7, 1 << 20);
    webHdfs.setQuotaByStorageType(directory, StorageType.SSD, 9);
    assertThat(webHdfs.getQuotaUsage(directory).getQuota()).isEqualTo(7);
    assertThat(webHdfs.getContentSummary(directory).getTypeQuota(StorageType.SSD)).isEqualTo(9);

    web.ok("PUT /attributes/link?op=CREATESYMLINK&destination=/target");
    assertThat(web.ok("GET /attributes/link?op=GETLINKTARGET").get("Path").asText())
        .isEqualTo("/target");
    assertThat(web.ok("GET /attributes/link?op=GETFILELINKSTATUS").toString()).contains("SYMLINK");
  }

  @Test
  public void noGetAndNoOtherSiteChangesAnything() throws Exception {
    write(dfs, new Path("/still/f"), "data");
    web.ok("PUT /still?op=TAKESNAPSHOT&snapshotname=s");
    JsonNode before = web.ok("GET /still?op=GETSNAPSHOTDETAILS");
    String parameters =
        "&snapshotname=s&oldsnapshotname=s&destination=/still/g&recursive=true&tag=t&permission=0"
            + "&periodmillis=1000&keep=1&newlength=0&owner=eve&path=/still&delete=1&user.name="
            + SUPERUSER;
    for (Route route : cluster.nameNode(0).http().routes()) {
      String target =
          route.path() + (route.op().isEmpty() ? "" : "/still") + "?op=" + route.op() + parameters;
      int status = web.send("GET", target, "User-Agent", "Mozilla/5.0").status();
      assertThat(status).as(route.toString()).isLessThan(500);
      if (route.method() != Route.Method.GET) {
        assertThat(status).as(route.toString()).isEqualTo(400);
        for (String header :
            List.of("Origin: http://127.0.0.1:1", "Origin: null", "Sec-Fetch-Site: same-site")) {
          assertThat(web.send(route.method().name(), target, header.split(": ")).refusal())
              .as(route + " with " + header)
              .contains("403", "another site");
        }
      }
    }
    assertThat(web.ok("GET /still?op=GETSNAPSHOTDETAILS")).isEqualTo(before);
    assertThat(dfs.getSnapshotDiffReport(new Path("/still"), "s", "").getDiffList()).isEmpty();
    assertThat(web.send("GET", "/logLevel?log=a&level=OFF", "User-Agent", "Mozilla/5.0").status())
        .isEqualTo(403);
    assertThat(web.as(SUPERUSER, "PUT /still/d?op=MKDIRS", "Origin", web.url("")).status())
        .isEqualTo(200);
  }

  @Test
  public void everyOperationIsDocumented() throws IOException {
    String manual = Files.readString(new File("../../docs/webhdfs.md").toPath());
    assertThat(cluster.nameNode(0).http().routes())
        .filteredOn(route -> !route.op().isEmpty())
        .allSatisfy(route -> assertThat(manual).contains("`" + route.op() + "`"));
  }

  @Test
  public void theStoresUrlIsNotShown() throws Exception {
    assertThat(web.get("/conf").text())
        .contains("dfs.varve.store.url")
        .doesNotContain(cluster.conf().get("dfs.varve.store.url"));
  }

  private static void finish(JsonNode started) throws Exception {
    String id = started.get("jobId").asText();
    Await.until(
        "job " + id + " has succeeded",
        () -> web.ok("GET /?op=GETJOB&jobid=" + id).at("/Job/state").asText().equals("SUCCEEDED"));
    assertThat(web.ok("GET /?op=LISTJOBS").get("Jobs").isArray()).isTrue();
  }

  private static String curl(String... arguments) throws Exception {
    List<String> command = new ArrayList<>(List.of("curl", "-qsSfL", "--noproxy", "*"));
    command.addAll(List.of(arguments));
    Process curl;
    try {
      curl = new ProcessBuilder(command).redirectErrorStream(true).start();
    } catch (IOException e) {
      throw new AssumptionViolatedException("curl is not installed", e);
    }
    String output = new String(curl.getInputStream().readAllBytes(), UTF_8);
    assertThat(curl.waitFor()).as(output).isZero();
    return output;
  }
}
