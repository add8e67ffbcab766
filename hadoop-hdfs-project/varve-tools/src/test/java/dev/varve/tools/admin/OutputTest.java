package dev.varve.tools.admin;

import static dev.varve.client.SampleResponses.failed;
import static dev.varve.client.SampleResponses.lastPage;
import static dev.varve.client.SampleResponses.pageBefore;
import static dev.varve.client.SampleResponses.plainSnapshot;
import static dev.varve.client.SampleResponses.running;
import static dev.varve.client.SampleResponses.scheduledSnapshot;
import static dev.varve.client.SampleResponses.stalledBy;
import static dev.varve.client.SampleResponses.succeeded;
import static dev.varve.client.SampleResponses.unconfirmedSnapshot;
import static dev.varve.client.SampleResponses.verified;
import static dev.varve.client.ScriptedNameNode.DONE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.google.common.base.Splitter;
import dev.varve.client.JobCancelledException;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.protocol.ChangeRecord;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.client.protocol.UnconfirmedFilesRecord;
import dev.varve.tools.admin.ScriptedAdminRule.Outcome;
import java.io.IOException;
import java.io.OutputStream;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.ipc.RpcNoSuchMethodException;
import org.junit.Rule;
import org.junit.Test;

/** What each command asks of the NameNode, and what it prints as text and as JSON. */
public class OutputTest {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final StartedRollback STARTED = new StartedRollback(7, Optional.of("undo"));
  private static final Object ALL_CONFIRMED = Optional.empty();
  private static final Object CHANGES =
      lastPage(
          ChangeRecord.of(DiffType.MODIFY, ""),
          ChangeRecord.of(DiffType.CREATE, "new"),
          ChangeRecord.of(DiffType.DELETE, "old"),
          ChangeRecord.rename("a", "b/c"));
  private static final String CHANGES_TEXT = "M\t.\n+\t./new\n-\t./old\nR\t./a -> ./b/c";
  private static final String CHANGES_JSON =
      "[{'type':'MODIFY','source':''},{'type':'CREATE','source':'new'},"
          + "{'type':'DELETE','source':'old'},{'type':'RENAME','source':'a','target':'b/c'}]";

  @Rule public final ScriptedAdminRule shell = new ScriptedAdminRule();

  @Test
  public void createAndRename() throws Exception {
    check(
        "create /data s1",
        "create(/data, s1)",
        "Created snapshot /data/.snapshot/s1",
        "{'root':'/data','name':'s1','path':'/data/.snapshot/s1'}",
        "/data/.snapshot/s1",
        ALL_CONFIRMED);
    check(
        "create /",
        "create(/, null)",
        "Created snapshot /.snapshot/s2",
        "{'root':'/','name':'s2','path':'/.snapshot/s2'}",
        "/.snapshot/s2",
        ALL_CONFIRMED);
    check(
        "rename /data a b",
        "rename(/data, a, b)",
        "Renamed snapshot a of /data to b",
        "{'root':'/data','name':'b','oldName':'a'}",
        DONE);
  }

  @Test
  public void list() throws Exception {
    check(
        "list",
        "list(null, @)",
        """
        TAKEN                  EXCLUSIVE  HOLDS         SNAPSHOT
        2026-03-01T10:15:30Z         0 B  -             /.snapshot/s2
        Schedule of /data: every 1h, keep 24
        2026-03-01T10:15:30Z        6 GB  audit,legal   /data/.snapshot/s1 (scheduled)""",
        """
        [{'root':'/','name':'s2','path':'/.snapshot/s2','id':2,'exclusiveBytes':0,
          'creationTime':'2026-03-01T10:15:30.123Z','scheduled':false,'holds':[]},
         {'root':'/data','name':'s1','path':'/data/.snapshot/s1','id':1099511627776,
          'exclusiveBytes':6442450944,'creationTime':'2026-03-01T10:15:30.123Z','scheduled':true,
          'holds':['audit','legal'],'rootSchedule':{'periodMillis':3600000,'keep':24}}]""",
        lastPage(plainSnapshot("/", "s2"), scheduledSnapshot("/data", "s1")));
    check(
        "list /data",
        "list(/data, @)",
        "TAKEN                  EXCLUSIVE  HOLDS         SNAPSHOT",
        "[]",
        lastPage());
  }

  @Test
  public void diff() throws Exception {
    check("diff /data s1", "diff(/data, s1, , @)", CHANGES_TEXT, CHANGES_JSON, CHANGES);
    check("diff /data . s2", "diff(/data, ., s2, @)", CHANGES_TEXT, CHANGES_JSON, CHANGES);
  }

  @Test
  public void delete() throws Exception {
    check(
        "delete /data a",
        "delete(/data, [a])",
        "Deleted snapshot a of /data",
        "{'root':'/data','names':['a']}",
        DONE);
    check(
        "delete /data a -dryRun b",
        "reclaimable(/data, [a, b])",
        "Deleting snapshots a, b of /data would free 1.5 KB before replication",
        "{'root':'/data','names':['a','b'],'reclaimableBytes':1536}",
        1536L);
  }

  @Test
  public void rollback() throws Exception {
    check(
        "rollback /data s1 -dryRun -force",
        "previewRollback(/data, s1, true, @)",
        CHANGES_TEXT,
        CHANGES_JSON,
        CHANGES);
    check(
        "rollback /data s1 -noBackup",
        "startRollback(/data, s1, false, false)",
        "Rolled back to snapshot s1 of /data",
        "{'root':'/data','name':'s1','jobId':7}",
        new StartedRollback(7, Optional.empty()),
        succeeded());
    assertThat(
            shell.run(
                "-snapshot rollback /data s1 -force -json", STARTED, ALL_CONFIRMED, succeeded()))
        .isEqualTo(
            new Outcome(
                0,
                "{\"root\":\"/data\",\"name\":\"s1\",\"jobId\":7,\"backupName\":\"undo\"}\n",
                "Saved the present state as snapshot undo\n"));
    assertThat(shell.nameNode.received())
        .endsWith(
            "startRollback(/data, s1, true, true)", "unconfirmedFiles(/data, undo)", "job(7)");
  }

  @Test
  public void aFailedRollbackStillNamesItsBackup() throws Exception {
    assertThat(
            shell.run(
                "-snapshot rollback /data s1",
                STARTED,
                ALL_CONFIRMED,
                failed("java.io.IOException", "store full")))
        .isEqualTo(
            new Outcome(
                VarveAdmin.FAILED,
                "Saved the present state as snapshot undo\n",
                "snapshot: store full\n"));
  }

  @Test
  public void cloneWaitsWithoutABarInAPipe() throws Exception {
    check(
        "clone /data s1 /copy",
        "startClone(/data, s1, /copy)",
        "Cloned snapshot s1 of /data to /copy",
        "{'root':'/data','name':'s1','jobId':7,'destination':'/copy'}",
        7L,
        running(1, OptionalLong.of(4)),
        succeeded());
  }

  @Test
  public void aTerminalGetsABarThatIsWipedAtTheEnd() throws Exception {
    shell.interactive = true;
    String out =
        shell.output(
            "-snapshot clone /data s1 /copy",
            7L,
            running(3, OptionalLong.empty()),
            running(0, OptionalLong.of(0)),
            running(1, OptionalLong.of(4)),
            running(5, OptionalLong.of(4)),
            succeeded());
    assertThat(Splitter.on('\r').trimResults().split(out))
        .containsExactly(
            "Job 7 3 restoring",
            "Job 7 0/0 restoring",
            "Job 7 [######------------------] 25% 1/4 restoring",
            "Job 7 [########################] 100% 5/4 restoring",
            "",
            "Cloned snapshot s1 of /data to /copy");
  }

  @Test
  public void holdsAndSchedules() throws Exception {
    String hold = "{'root':'/data','name':'s1','tag':'audit'}";
    check(
        "hold /data s1 audit",
        "hold(/data, s1, audit)",
        "Placed hold audit on snapshot s1 of /data",
        hold,
        DONE);
    check(
        "release /data s1 audit",
        "release(/data, s1, audit)",
        "Released hold audit on snapshot s1 of /data",
        hold,
        DONE);
    check(
        "schedule /data -every 15m -keep 24",
        "setSchedule(/data, PT15M, 24)",
        "Schedule of /data: every 15m, keep 24",
        "{'root':'/data','rootSchedule':{'periodMillis':900000,'keep':24}}",
        DONE);
    check(
        "schedule /data -off",
        "clearSchedule(/data)",
        "Schedule of /data: off",
        "{'root':'/data'}",
        DONE);
  }

  @Test
  public void jobs() throws Exception {
    String common =
        "'id':7,'kind':'rollback','path':'/data','user':'alice','phase':'restoring','done':1,"
            + "'startTime':'2026-03-01T10:15:30.123Z',";
    check(
        "jobs",
        "jobs(@)",
        """
        ID                KIND      STATE      STARTED               USER      PROGRESS       PATH
        7                 rollback  RUNNING    2026-03-01T10:15:30Z  alice     1/4            /data (restoring)
        7                 rollback  FAILED     2026-03-01T10:15:30Z  alice     1              /data (why)""",
        "[{"
            + common
            + "'state':'RUNNING','total':4},{"
            + common
            + "'state':'FAILED','failure':{'className':'x.Y','message':'why'}}]",
        lastPage(running(1, OptionalLong.of(4)), failed("x.Y", "why")));
  }

  @Test
  public void aStalledJobStaysRunningAndSaysWhy() throws Exception {
    String common =
        "{'id':7,'kind':'rollback','path':'/data','user':'alice','phase':'restoring','done':1,"
            + "'startTime':'2026-03-01T10:15:30.123Z','state':'RUNNING','waitingFor':5,"
            + "'cancelledBy':'bob','stall':{'since':'2026-03-01T10:15:30.123Z','attempts':3,";
    String row =
        "\n7                 rollback  RUNNING    2026-03-01T10:15:30Z  alice     1              "
            + "/data (cancelled by bob; restoring; ";
    check(
        "jobs",
        "jobs(@)",
        "ID                KIND      STATE      STARTED               USER      PROGRESS       PATH"
            + (row + "STALLED since 2026-03-01T10:15:30Z: why)")
            + (row + "waiting for job 5, which is STALLED since 2026-03-01T10:15:30Z)"),
        "[%s'job':7,'error':{'className':'x.Y','message':'why'}}},%s'job':5}}]"
            .formatted(common, common),
        lastPage(stalledBy(7, "why"), stalledBy(5, null)));
  }

  @Test
  public void aWaitingCommandTellsOfEachChangeOfAStallEvenInAPipe() throws Exception {
    Outcome outcome =
        shell.run(
            "-snapshot clone /data s1 /copy",
            7L,
            stalledBy(7, "a\nb"),
            stalledBy(7, "a\nb"),
            running(1, OptionalLong.empty()),
            succeeded());
    assertThat(outcome.err())
        .isEqualTo(
            "Job 7 is STALLED since 2026-03-01T10:15:30Z: a\\u000ab\nJob 7 is no longer stalled\n");
    assertThat(outcome.status()).isZero();
  }

  @Test
  public void cancelWaitsForTheEndAndSaysWhichItWas() throws Exception {
    Object running = running(1, OptionalLong.empty());
    Object cancelled = failed(JobCancelledException.class.getName(), "Job 7 was cancelled by bob");
    assertThat(shell.output("-snapshot cancel 7", running, running, cancelled, cancelled))
        .isEqualTo("Cancelled rollback job 7\n");
    assertThat(shell.nameNode.received()).startsWith("cancel(7)", "job(7)");
    assertThat(shell.output("-snapshot cancel 7", running, succeeded()))
        .isEqualTo("The rollback job 7 had gone too far to turn back, and has succeeded\n");
    String json = shell.output("-snapshot cancel 7 -json", running, cancelled, cancelled);
    assertThat(JSON.readTree(json).get("state").asText()).isEqualTo("FAILED");
    assertThat(shell.run("-snapshot cancel 7", new IOException("why not")))
        .isEqualTo(new Outcome(VarveAdmin.FAILED, "", "snapshot: why not\n"));
    assertThat(shell.run("-snapshot cancel a:b").err()).contains("JOB is a number", "'a:b'");
  }

  @Test
  public void aSnapshotThatMayLackFlushedBytesComesWithAWarning() throws Exception {
    UnconfirmedFiles files = new UnconfirmedFilesRecord(21, List.of("/data/wal\n"));
    String warning =
        "Warning: snapshot %s may lack the last flushed bytes of 21 open files, whose DataNodes did not answer\n  /data/wal\\u000a\n";
    assertThat(shell.run("-snapshot create /data s1", "/data/.snapshot/s1", Optional.of(files)))
        .isEqualTo(
            new Outcome(0, "Created snapshot /data/.snapshot/s1\n", warning.formatted("s1")));
    assertThat(
            shell
                .run("-snapshot rollback /data s1", STARTED, Optional.of(files), succeeded())
                .err())
        .isEqualTo(warning.formatted("undo"));
    assertThat(shell.output("-snapshot list", lastPage(unconfirmedSnapshot(files))))
        .endsWith("/data/.snapshot/s1 (21 open files unconfirmed)\n");
    assertThat(shell.output("-snapshot list -json", lastPage(unconfirmedSnapshot(files))))
        .contains("\"unconfirmedFiles\":{\"count\":21,\"paths\":[\"/data/wal\\n\"]}");
  }

  @Test
  public void createSucceedsEvenIfItCannotAskAboutOpenFiles() throws Exception {
    Outcome older =
        shell.run(
            "-snapshot create /data s1", "/data/.snapshot/s1", new RpcNoSuchMethodException("?"));
    assertThat(older.status()).isZero();
    assertThat(older.err()).contains("earlier release");
    Outcome gone =
        shell.run("-snapshot create /data s1", "/data/.snapshot/s1", new IOException("down"));
    assertThat(gone.status()).isZero();
    assertThat(gone.err()).contains("cannot tell", "down");
  }

  @Test
  public void verifySucceedsOnlyIfTheInvariantsHold() throws Exception {
    assertThat(shell.output("-verify", 7L, verified(0)))
        .isEqualTo("Checked 9 rows\nThe invariants hold\n");
    assertThat(shell.run("-verify", 7L, verified(3, "Block 5 is lost")))
        .isEqualTo(
            new Outcome(
                1, "Block 5 is lost\n... and 2 more\nChecked 9 rows\nProblems found: 3\n", ""));
    assertThat(shell.run("-verify -json", 7L, verified(1, "lost")))
        .isEqualTo(
            new Outcome(
                1,
                "{\"summary\":\"Checked 9 rows\",\"problemCount\":1,\"problems\":[\"lost\"]}\n",
                ""));
    assertThat(shell.run("-verify", 7L, failed("java.io.IOException", "store down")))
        .isEqualTo(new Outcome(VarveAdmin.FAILED, "", "verify: store down\n"));
  }

  @Test
  public void verifyNamesUnfinishedJobs() throws Exception {
    List<String> notes = List.of("Job 3 (purge) is stalled.");
    assertThat(shell.output("-verify", 7L, verified(notes, 0)))
        .isEqualTo("Job 3 (purge) is stalled.\nChecked 9 rows\nThe invariants hold\n");
    assertThat(shell.output("-verify -json", 7L, verified(notes, 0)))
        .contains("\"notes\":[\"Job 3 (purge) is stalled.\"]");
  }

  @Test
  public void usersTextStaysText() throws Exception {
    String name = "é\033[2J\n\"},\\" + Character.toString(0x9b) + Character.toString(0x202e);
    Object page = lastPage(ChangeRecord.of(DiffType.CREATE, name));
    assertThat(shell.output("-snapshot diff /data s1", page))
        .isEqualTo("+\t./é\\u001b[2J\\u000a\"},\\\\\\u009b\\u202e\n");
    assertThat(shell.output("-snapshot list", lastPage(plainSnapshot("/data", name))))
        .hasLineCount(2)
        .doesNotContain("\033");
    String json = shell.output("-snapshot diff /data s1 -json", page);
    assertThat(json).matches("[ -~\n]*");
    assertThat(JSON.readTree(json).get(0).get("source").asText()).isEqualTo(name);
  }

  @Test
  public void aListThatBreaksOffIsNotValidJson() throws Exception {
    Outcome outcome =
        shell.run(
            "-snapshot diff /data s1 -json",
            pageBefore("1", ChangeRecord.rename("a", "b")),
            new SnapshotException("s1 is gone"));
    assertThat(outcome.status()).isEqualTo(VarveAdmin.FAILED);
    assertThatThrownBy(() -> JSON.readTree(outcome.out()))
        .isInstanceOf(JsonProcessingException.class);
  }

  @Test
  public void aClosedPipeStopsThePaging() throws Exception {
    shell.nameNode.enqueue(pageBefore("1", ChangeRecord.rename("a", "b")), lastPage());
    OutputStream closed = OutputStream.nullOutputStream();
    closed.close();
    assertThat(shell.run("-snapshot diff /data s1", closed, OutputStream.nullOutputStream()))
        .isEqualTo(VarveAdmin.FAILED);
    assertThat(shell.nameNode.calls()).hasSize(1);
  }

  private void check(String command, String call, String text, String json, Object... answers)
      throws Exception {
    int earlierCalls = shell.nameNode.calls().size();
    assertThat(shell.output("-snapshot " + command, answers)).isEqualTo(text + "\n");
    assertThat(shell.nameNode.received().get(earlierCalls)).isEqualTo(call);
    assertThat(JSON.readTree(shell.output("-snapshot " + command + " -json", answers)))
        .isEqualTo(JSON.readTree(json.replace('\'', '"')));
  }
}
