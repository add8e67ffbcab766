package dev.varve.tools.admin;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.google.common.collect.HashMultimap;
import com.google.common.collect.SetMultimap;
import dev.varve.dal.Await;
import dev.varve.namenode.NameNode;
import dev.varve.namenode.PagedAnswers;
import dev.varve.namenode.SnapshotClient;
import dev.varve.namenode.SubtreeDump;
import dev.varve.namenode.TestCluster;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.security.PrivilegedExceptionAction;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.concurrent.Callable;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.tools.snapshot.SnapshotDiff;
import org.apache.hadoop.util.ToolRunner;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Every {@code -snapshot} command against real NameNodes and DataNodes. */
public class SnapshotCommandsTest {
  @Rule public final SharedClusterRule sharedCluster = new SharedClusterRule();
  private byte[] original;

  @Before
  public void takeFirstSnapshot() throws Exception {
    original = sharedCluster.write("r/d/f", 5_000);
    assertThat(sharedCluster.snapshot("create ~/r s1"))
        .isEqualTo("Created snapshot ~/r/.snapshot/s1\n");
  }

  @Test
  public void createRenameListAndDelete() throws Exception {
    String second = sharedCluster.json("create ~/r").get("name").asText();
    sharedCluster.snapshot("rename ~/r " + second + " s2");
    sharedCluster.fs.delete(sharedCluster.path("r/d/f"), false);

    assertThat(sharedCluster.json("delete ~/r s1 -dryRun").get("reclaimableBytes").asLong())
        .isZero();
    assertThat(sharedCluster.json("delete ~/r s1 s2 -dryRun").get("reclaimableBytes").asLong())
        .isEqualTo(5_000);
    assertThat(sharedCluster.snapshot("list")).contains("~/r/.snapshot/s1\n", "~/r/.snapshot/s2\n");

    sharedCluster.snapshot("delete ~/r s2");
    Await.until(
        "s1 alone keeps the file",
        () -> sharedCluster.json("list ~/r").get(0).get("exclusiveBytes").asLong() == 5_000);
    assertThat(names("r")).containsExactly("s1");
    assertThat(sharedCluster.read("r/.snapshot/s1/d/f")).isEqualTo(original);
  }

  @Test
  public void diffPrintsWhatTheStockToolDoes() throws Exception {
    sharedCluster.rename("r/d/f", "r/g");
    sharedCluster.append("r/g", 1);
    sharedCluster.write("r/d/new", 1);
    sharedCluster.snapshot("create ~/r s2");

    for (String ends : List.of("s1 s2", "s1 .")) {
      assertThat(sharedCluster.snapshot("diff ~/r " + ends).lines())
          .containsExactlyInAnyOrder("M\t.", "M\t./d", "+\t./d/new", "R\t./d/f -> ./g", "M\t./d/f");
    }
    for (String ends : List.of("s1 s2", "s2 s1", "s1 .", ". s1")) {
      assertThat(stockDiff("~/r " + ends))
          .containsExactlyInAnyOrderElementsOf(
              sharedCluster.snapshot("diff ~/r " + ends).lines().toList());
    }
    assertThat(sharedCluster.snapshot("diff ~/r s2")).isEmpty();
  }

  @Test
  public void rollbackCanBePreviewedAndUndone() throws Exception {
    sharedCluster.fs.delete(sharedCluster.path("r/d"), true);
    sharedCluster.write("r/new", 10);
    Map<String, String> changed = sharedCluster.contents("r");

    assertThat(sharedCluster.snapshot("rollback ~/r s1 -dryRun").lines())
        .containsExactlyInAnyOrder("M\t.", "-\t./new", "+\t./d");
    assertThat(sharedCluster.contents("r")).isEqualTo(changed);

    JsonNode rollback = sharedCluster.json("rollback ~/r s1");
    assertThat(sharedCluster.read("r/d/f")).isEqualTo(original);
    assertThat(sharedCluster.snapshot("diff ~/r s1")).isEmpty();
    assertThat(sharedCluster.snapshot("rollback ~/r s1 -dryRun")).isEmpty();
    assertThat(sharedCluster.snapshot("jobs")).containsPattern("rollback +SUCCEEDED .* ~/r\n");

    String backup = rollback.get("backupName").asText();
    sharedCluster.snapshot("rollback ~/r " + backup + " -noBackup");
    assertThat(sharedCluster.contents("r")).isEqualTo(changed);
    assertThat(names("r")).containsExactly(backup, "s1");
  }

  @Test
  public void rollbackRemovesNestedSnapshotsOnlyByForceAndNeverHeldOnes() throws Exception {
    sharedCluster.write("r/nested/f", 1);
    sharedCluster.snapshot("create ~/r/nested n");
    sharedCluster.snapshot("hold ~/r/nested n audit");

    for (String mode : List.of("", " -dryRun")) {
      assertRefused("rollback ~/r s1" + mode, "would remove ~/r/nested");
      assertRefused("rollback ~/r s1 -force" + mode, "held by audit");
    }
    sharedCluster.snapshot("release ~/r/nested n audit");
    sharedCluster.snapshot("rollback ~/r s1 -force -noBackup");

    assertThat(sharedCluster.contents("r")).containsOnlyKeys("d", "d/f");
    assertThat(sharedCluster.snapshot("list")).doesNotContain("~/r/nested");
  }

  @Test
  public void holdStopsTheDeletionOfTheWholeSet() throws Exception {
    sharedCluster.snapshot("create ~/r s2");
    sharedCluster.snapshot("hold ~/r s1 legal");

    assertThat(sharedCluster.snapshot("list ~/r")).containsPattern("legal +~/r/.snapshot/s1");
    assertRefused("hold ~/r s1 legal", "already has the hold legal");
    assertRefused("release ~/r s2 legal", "has no hold legal");
    assertRefused("delete ~/r s2 s1", "held by legal");

    sharedCluster.snapshot("release ~/r s1 legal");
    sharedCluster.snapshot("delete ~/r s2 s1");
    assertThat(names("r")).isEmpty();
  }

  @Test
  public void scheduleTakesOneSnapshotInEachPeriodUntilItIsOff() throws Exception {
    sharedCluster.snapshot("schedule ~/r -every 1s -keep 2");
    SetMultimap<Long, String> bySecond = HashMultimap.create();
    Await.until(
        "the first of three has been deleted",
        () -> {
          JsonNode listed = sharedCluster.json("list ~/r");
          for (JsonNode snapshot : listed) {
            if (snapshot.get("scheduled").asBoolean()) {
              bySecond.put(
                  Instant.parse(snapshot.get("creationTime").asText()).getEpochSecond(),
                  snapshot.get("name").asText());
            }
          }
          return bySecond.size() >= 3 && listed.size() == 3;
        });
    assertThat(sharedCluster.snapshot("list ~/r")).contains("Schedule of ~/r: ");
    sharedCluster.snapshot("schedule ~/r -off");

    assertThat(bySecond.keySet()).hasSize(bySecond.size());
    assertThat(sharedCluster.snapshot("list ~/r"))
        .doesNotContain("Schedule of")
        .contains("(scheduled)", "/s1");
  }

  @Test
  public void badNamesAreRefused() throws Exception {
    for (String name : List.of("a/b", "..", ".", "a:b", ".snapshot", "x".repeat(256))) {
      assertRefused("create ~/r " + name, name);
      assertRefused("create ~/r/d " + name, name);
      assertRefused("rename ~/r s1 " + name, name);
    }
    assertRefused("list ~/r/d", "not a snapshottable directory");
    assertRefused("clone ~/r s1 ~/.snapshot", ".snapshot");
    assertRefused("hold ~/r s1 a\tb", "Invalid hold tag");
    assertRefused("schedule ~/r -every 9999d -keep 1", "period");
    assertRefused("schedule ~/r -every 1h -keep 70000", "not 70000");
  }

  @Test
  public void missingSnapshotsAndPathsAreNamed() throws Exception {
    for (String line :
        List.of(
            "diff %s nope",
            "diff %s s1 nope",
            "rename %s nope s2",
            "delete %s s1 nope",
            "delete %s s1 nope -dryRun",
            "rollback %s nope",
            "rollback %s nope -dryRun",
            "clone %s nope ~/copy",
            "hold %s nope tag",
            "release %s nope tag")) {
      assertRefused(line.formatted("~/r"), "snapshot", "nope", "~/r");
      assertRefused(line.formatted("~/gone"), "does not exist", "~/gone");
    }
    for (String line : List.of("create ~/gone", "list ~/gone", "schedule ~/gone -off")) {
      assertRefused(line, "does not exist", "~/gone");
    }
  }

  @Test
  public void takenNamesAndDestinationsAreRefused() throws Exception {
    sharedCluster.snapshot("create ~/r s2");

    assertRefused("create ~/r s1", "already a snapshot with the same name");
    assertRefused("rename ~/r s1 s2", "s2 already exists");
    assertRefused("clone ~/r s1 ~/r/d", "~/r/d already exists");
    assertRefused("clone ~/r s1 ~/no/parent", "doesn't exist: ~/no");
  }

  @Test
  public void strangerMayChangeNothing() throws Exception {
    sharedCluster.snapshot("hold ~/r s1 tag");
    for (String line :
        List.of(
            "create ~/r s2",
            "rename ~/r s1 s2",
            "delete ~/r s1",
            "delete ~/r s1 -dryRun",
            "hold ~/r s1 other",
            "release ~/r s1 tag",
            "schedule ~/r -every 1h -keep 1",
            "schedule ~/r -off")) {
      assertRefusedTo("eve", line, "user=eve is not the owner of inode=~/r");
    }
    assertRefusedTo("eve", "clone ~/r s1 ~/copy", "user=eve, access=WRITE");

    sharedCluster.fs.setPermission(sharedCluster.path("r"), new FsPermission((short) 0700));
    for (String line : List.of("list ~/r", "diff ~/r s1", "clone ~/r s1 ~/copy")) {
      assertRefusedTo("eve", line, "user=eve, access=READ");
    }
    assertThat(as("eve", () -> sharedCluster.json("list"))).isEmpty();
    assertThat(as("eve", () -> sharedCluster.json("jobs"))).isEmpty();
  }

  @Test
  public void ownerMayDoAllButAllowSnapshotsAndRollBack() throws Exception {
    sharedCluster.fs.setOwner(sharedCluster.path("r"), "olga", null);
    sharedCluster.fs.setOwner(sharedCluster.path("r/d"), "olga", null);
    for (String line :
        List.of(
            "create ~/r/d s",
            "schedule ~/r/d -every 1h -keep 1",
            "rollback ~/r s1",
            "rollback ~/r s1 -dryRun")) {
      assertRefusedTo("olga", line, "Superuser privilege is required");
    }
    for (String line :
        List.of(
            "create ~/r s2",
            "rename ~/r s2 s3",
            "hold ~/r s3 t",
            "release ~/r s3 t",
            "diff ~/r s1 s3",
            "clone ~/r s3 ~/r/copy",
            "delete ~/r s3 -dryRun",
            "delete ~/r s3",
            "schedule ~/r -every 7d -keep 1",
            "schedule ~/r -off")) {
      as("olga", () -> sharedCluster.snapshot(line));
    }

    assertThat(sharedCluster.read("r/copy/d/f")).isEqualTo(original);
    assertThat(sharedCluster.fs.getFileStatus(sharedCluster.path("r/copy/d/f")).getOwner())
        .isEqualTo("olga");
  }

  @Test
  public void aHugeNameIsRefusedInAnyFieldOfARequest() throws Exception {
    String huge = "x".repeat(65_537);
    assertRefused("hold ~/r s1 " + huge, "given to hold has 65537 characters");
    assertRefused("delete ~/r s1 " + huge, "given to delete has 65537 characters");
  }

  private void assertRefused(String line, String... reason) throws Exception {
    assertChangesNothing(() -> sharedCluster.run(line), line, reason);
  }

  private void assertRefusedTo(String user, String line, String reason) throws Exception {
    assertChangesNothing(() -> as(user, () -> sharedCluster.run(line)), line, reason);
  }

  private void assertChangesNothing(
      Callable<ScriptedAdminRule.Outcome> command, String line, String... reason) throws Exception {
    List<Object> before = state();
    ScriptedAdminRule.Outcome outcome = command.call();
    assertThat(outcome.status()).as(line).isEqualTo(VarveAdmin.FAILED);
    assertThat(outcome.err()).as(line).contains(reason).hasLineCount(1);
    assertThat(state()).as("after %s", line).isEqualTo(before);
  }

  private List<Object> state() throws IOException {
    NameNode nameNode = sharedCluster.cluster.nameNode(0);
    return List.of(
        SubtreeDump.of(nameNode.clientProtocol(), sharedCluster.home.toString()),
        PagedAnswers.list(SnapshotClient.of(nameNode), null).stream()
            .filter(snapshot -> snapshot.root().toString().startsWith(sharedCluster.home + "/"))
            .toList());
  }

  private List<String> names(String root) throws Exception {
    return sharedCluster.json("list ~/" + root).findValuesAsText("name");
  }

  /** The lines of {@code hdfs snapshotDiff}, without its heading. */
  private List<String> stockDiff(String line) throws Exception {
    PrintStream systemOut = System.out;
    ByteArrayOutputStream out = new ByteArrayOutputStream();
    System.setOut(new PrintStream(out, true, UTF_8));
    try {
      assertThat(
              ToolRunner.run(
                  sharedCluster.cluster.conf(),
                  new SnapshotDiff(sharedCluster.cluster.conf()),
                  sharedCluster.words(line)))
          .isZero();
    } finally {
      System.setOut(systemOut);
    }
    return out.toString(UTF_8).lines().filter(printed -> printed.matches(".\t.*")).toList();
  }

  private static <T> T as(String user, PrivilegedExceptionAction<T> action) throws Exception {
    return TestCluster.as(user, List.of(user), action);
  }
}
