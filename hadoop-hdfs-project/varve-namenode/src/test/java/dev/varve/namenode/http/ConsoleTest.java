package dev.varve.namenode.http;

import static dev.varve.namenode.http.TextFiles.read;
import static dev.varve.namenode.http.TextFiles.write;
import static dev.varve.namenode.http.WebClient.SUPERUSER;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.sun.net.httpserver.HttpServer;
import dev.varve.dal.Await;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.jobs.FakeJobRows;
import java.io.File;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.file.Files;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.SafeModeAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.io.IOUtils;
import org.junit.AfterClass;
import org.junit.Before;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** Uses the console in a real browser. With -Dscreenshots=DIR it leaves pictures there. */
public class ConsoleTest {
  @ClassRule public static final TemporaryFolder FOLDER = new TemporaryFolder();

  private static final String CONFIRM = "//dialog//button[not(@type) and not(@disabled)]";
  private static final String ENTER = "\n";

  private static TestCluster cluster;
  private static DistributedFileSystem fs;
  private static SnapshotClient snapshots;
  private static WebClient web;
  private static Browser browser;

  @BeforeClass
  public static void start() throws Exception {
    Browser.assumeInstalled();
    cluster = TestCluster.builder().nameNodes(2).dataNodes(1).start();
    fs = cluster.fs();
    snapshots = SnapshotClient.of(cluster.nameNode(0));
    web = new WebClient(cluster, 0);
    browser = new Browser(FOLDER.getRoot().toPath());
  }

  @AfterClass
  public static void stop() throws IOException {
    IOUtils.closeStreams(browser, cluster);
  }

  @Before
  public void forgetErrors() throws Exception {
    browser.errors();
  }

  @Test
  public void theOverviewFollowsTheCluster() throws Exception {
    open("#overview");
    browser.await(
        "main",
        cluster.nameNode(0).rpcEndpoint().hostAndPort() + " (this one)",
        cluster.nameNode(1).rpcEndpoint().hostAndPort(),
        "leader",
        "1 live",
        cluster.dataNode(0).getDatanodeId().getXferAddr());
    screenshot("overview");
    fs.setSafeMode(SafeModeAction.ENTER);
    try {
      browser.await("main", "Safe mode is on");
    } finally {
      fs.setSafeMode(SafeModeAction.LEAVE);
      cluster.awaitReady();
    }
    assertThat(browser.errors()).isEmpty();
  }

  @Test
  public void pagesThroughADirectory() throws Exception {
    for (int i = 0; i < 230; i++) {
      fs.mkdirs(new Path("/many/n%03d".formatted(i)));
    }
    open("#files?path=/many");
    assertThat(browser.await("main", "230 entries", "n000", "n099")).doesNotContain("n100");
    browser.click("//button[.='Next']");
    browser.await("main", "n100", "n199");
    browser.click("//button[.='Next']");
    assertThat(browser.await("main", "n200", "n229")).doesNotContain("n199");
    browser.click("//button[.='Previous']");
    browser.await("main", "n100", "n199");
    browser.type("//main//form/input", "n227" + ENTER);
    assertThat(browser.await("main", "n228", "n229")).doesNotContain("n227");
    assertThat(browser.errors()).isEmpty();
  }

  @Test
  public void switchesBetweenNestedSnapshotsAndDownloads() throws Exception {
    write(fs, new Path("/outer/inner/old +%.txt"), "from the past");
    snapshots.create("/outer", "wide");
    fs.rename(new Path("/outer/inner/old +%.txt"), new Path("/outer/inner/middle"));
    snapshots.create("/outer/inner", "narrow");
    fs.rename(new Path("/outer/inner/middle"), new Path("/outer/inner/latest"));

    open("#files?path=/outer/inner");
    browser.await("table", "latest");
    browser.click("//option[starts-with(., 'narrow')]");
    browser.await("table", "middle");
    browser.click("//option[starts-with(., 'wide')]");
    browser.await("main", "snapshot wide of /outer", "old +%.txt");
    screenshot("files");
    browser.click("//a[.='old +%.txt']");
    File download = new File(FOLDER.getRoot(), "old +%.txt");
    Await.until("the file is downloaded", () -> download.length() > 0);
    assertThat(download).hasContent("from the past");
    assertThat(browser.errors()).isEmpty();
  }

  @Test
  public void namesAreOnlyEverText() throws Exception {
    String image = "<img src=x onerror=\"window.ran=1\">";
    Path root = new Path("/<b>&amp;?#");
    fs.mkdirs(root);
    snapshots.create("/" + root.getName(), image);
    snapshots.hold("/" + root.getName(), image, "<i>");
    write(fs, new Path(root, "<script>"), "");
    fs.setOwner(new Path(root, "<script>"), "<u>", null);

    open("#files");
    browser.click("//a[.='<b>&amp;?#']");
    browser.await("main", "<script>", "<u>");
    assertNoMarkup();
    browser.click("//h1/a[.='/']");
    browser.click("//tr[td/a[.='<b>&amp;?#']]//a[.='snapshots']");
    browser.await("main", image, "hold: <i>", "created", "<script>");
    browser.click("//button[.='Roll back']");
    browser.await("dialog", image, "<script>");
    assertNoMarkup();
    assertThat(browser.errors()).isEmpty();
  }

  @Test
  public void takesClonesAndRollsBack() throws Exception {
    Path report = new Path("/projects/report");
    write(fs, report, "first draft");
    open("#files?path=/projects");
    browser.click("//button[.='Take snapshot']");
    browser.type("//dialog//input[@name='name']", "draft" + ENTER);
    browser.await("ol", "draft", "keeps 0 B");

    fs.delete(report, false);
    browser.click("//button[.='Clone']");
    browser.click(CONFIRM);
    browser.await("main", "projects-draft", "report");
    assertThat(read(fs, new Path("/projects-draft/report"))).isEqualTo("first draft");

    open("#snapshots?root=/projects");
    browser.click("//button[.='Roll back']");
    browser.await("dialog", "Dry run", "created", "report");
    screenshot("rollback");
    assertThat(fs.exists(report)).isFalse();
    browser.click(CONFIRM);
    browser.await("#toast", "To undo that");
    assertThat(read(fs, report)).isEqualTo("first draft");
    browser.await("main", "2 snapshots");
    assertThat(browser.errors()).isEmpty();
  }

  @Test
  public void theTimelineShowsSpaceHoldsScheduleAndChanges() throws Exception {
    write(fs, new Path("/warehouse/orders/part-0"), "x".repeat(3 << 20));
    write(fs, new Path("/warehouse/staging/events"), "x".repeat(1 << 20));
    write(fs, new Path("/warehouse/schema.json"), "{}");
    snapshots.create("/warehouse", "quarter-end");
    write(fs, new Path("/warehouse/orders/part-0"), "x".repeat(1 << 19));
    snapshots.create("/warehouse", "before-migration");
    fs.delete(new Path("/warehouse/orders/part-0"), false);
    write(fs, new Path("/warehouse/orders/part-1"), "x");
    fs.rename(new Path("/warehouse/staging"), new Path("/warehouse/archive"));
    snapshots.create("/warehouse", "after-migration");

    open("#snapshots?root=/warehouse");
    browser.await("main", "keeps 3.0 MB", "keeps 512.0 KB", "No schedule", "No changes");
    browser.click("//li[.//b='quarter-end']//button[.='Hold']");
    browser.type("//dialog//input", "audit" + ENTER);
    browser.await("ol", "hold: audit");
    browser.click("//button[.='Schedule']");
    browser.click(CONFIRM);
    browser.await("main", "One every hour, keeping 24");
    browser.click("//select[@name='from']/option[.='before-migration']");
    browser.click("//select[@name='to']/option[.='after-migration']");
    browser.await(".changes", "staging → archive", "orders/part-0", "orders/part-1");
    screenshot("snapshots");
    assertThat(browser.errors()).isEmpty();

    browser.click("//li[.//b='quarter-end']//button[.='Delete']");
    browser.await("dialog", "This frees 3.0 MB");
    browser.click(CONFIRM);
    browser.await("dialog .notice", "audit");
    assertThat(fs.exists(new Path("/warehouse/.snapshot/quarter-end"))).isTrue();
  }

  @Test
  public void showsWhyAJobIsStalledAndCancelsIt() throws Exception {
    String error = "Cannot read /<img src=x onerror=\"window.ran=1\">";
    FakeJobRows.stall(cluster.nameNode(1).runner(), 999_999, "verify", error);
    open("#overview");
    browser.await("main", "1 job stalled", "verify 999999", "3 attempts", error);
    assertNoMarkup();
    screenshot("stalled");
    browser.click("//tr[td='verify 999999']//button[.='Cancel']");
    browser.await("dialog", "Cancel verify 999999", "without findings");
    screenshot("cancel");
    browser.click(CONFIRM);
    assertThat(browser.await("main", "Job 999999 was cancelled by " + SUPERUSER))
        .doesNotContain("stalled");
    assertThat(browser.errors()).isEmpty();
  }

  @Test
  public void hasOnlyItsUsersPermissions() throws Exception {
    fs.mkdirs(new Path("/private"), new FsPermission("700"));
    open("#files?path=/private");
    browser.await("main", "This directory is empty");
    browser.click("//button[@id='user']");
    browser.type("//dialog//input", "bob" + ENTER);
    browser.await("body", "User: bob", "Permission denied: user=bob");
    browser.click("//button[.='Take snapshot']");
    browser.click(CONFIRM);
    browser.await("dialog .notice", "bob");
    assertThat(fs.getFileStatus(new Path("/private")).isSnapshotEnabled()).isFalse();
  }

  @Test
  public void aPageOfAnotherSiteChangesNothing() throws Exception {
    write(fs, new Path("/target"), "data");
    String truncate = web.url("/webhdfs/v1/target?op=TRUNCATE&newlength=0&user.name=" + SUPERUSER);
    byte[] page =
        "<!DOCTYPE html><form method=post><button>Go</button></form><a>Check</a>".getBytes(UTF_8);
    HttpServer site = HttpServer.create(new InetSocketAddress("127.0.0.1", 0), 0);
    site.createContext(
        "/",
        exchange -> {
          exchange.sendResponseHeaders(200, page.length);
          exchange.getResponseBody().write(page);
          exchange.close();
        });
    site.start();
    try {
      String url = "http://127.0.0.1:" + site.getAddress().getPort();
      browser.open(url);
      browser.run("document.forms[0].action = arguments[0]", truncate);
      browser.click("//button");
      browser.await("body", "another site");
      browser.open(url);
      browser.run(
          "document.querySelector('a').href = arguments[0]",
          web.url("/fsck?delete=1&ugi=" + SUPERUSER));
      browser.click("//a");
      browser.await("body", "A browser may not send");
    } finally {
      site.stop(0);
    }
    assertThat(read(fs, new Path("/target"))).isEqualTo("data");
  }

  private static void open(String place) throws Exception {
    browser.open(web.url("/?user.name=" + SUPERUSER + place));
  }

  private static void assertNoMarkup() throws Exception {
    String found =
        "return window.ran ?? document.querySelectorAll('body :is(script, i, u, [onerror])').length";
    assertThat(browser.run(found).asInt()).isZero();
  }

  private static void screenshot(String name) throws Exception {
    String directory = System.getProperty("screenshots");
    if (directory != null) {
      browser.screenshot(
          Files.createDirectories(new File(directory).toPath()).resolve(name + ".png"));
    }
  }
}
