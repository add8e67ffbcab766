package dev.varve.client;

import static dev.varve.client.SampleResponses.failed;
import static dev.varve.client.SampleResponses.lastPage;
import static dev.varve.client.SampleResponses.pageBefore;
import static dev.varve.client.SampleResponses.plainSnapshot;
import static dev.varve.client.SampleResponses.running;
import static dev.varve.client.SampleResponses.scheduledSnapshot;
import static dev.varve.client.SampleResponses.succeeded;
import static dev.varve.client.SampleResponses.verified;
import static dev.varve.client.ScriptedNameNode.DONE;
import static org.apache.hadoop.util.functional.RemoteIterators.toList;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.protocol.ChangeRecord;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.client.protocol.VerificationRecord;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.NoSuchElementException;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.InvalidPathException;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.PathIsNotDirectoryException;
import org.apache.hadoop.fs.RemoteIterator;
import org.apache.hadoop.hdfs.protocol.NSQuotaExceededException;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.security.AccessControlException;
import org.junit.After;
import org.junit.Before;
import org.junit.Test;

/** The round trip of every message, and paging, jobs and exceptions. */
public class SnapshotAdminTest {
  private static final Path DATA = new Path("/data");
  private static final Configuration CONF = new Configuration();
  private static final Change CREATED = ChangeRecord.of(DiffType.CREATE, "new");

  private ScriptedNameNode nameNode;
  private SnapshotAdmin admin;

  @Before
  public void connect() throws IOException {
    nameNode = ScriptedNameNode.varve();
    admin = SnapshotAdmin.connect(nameNode.uri(), CONF);
  }

  @After
  public void disconnect() throws IOException {
    admin.close();
    nameNode.close();
  }

  @Test
  public void carriesEveryChangeToASnapshot() throws IOException {
    nameNode.enqueue(
        "/data/.snapshot/auto", "/data/.snapshot/s1", DONE, DONE, 5L << 32, DONE, DONE, DONE, DONE);
    assertThat(admin.create(DATA)).isEqualTo(new Path("/data/.snapshot/auto"));
    assertThat(admin.create(DATA, "s1")).isEqualTo(new Path("/data/.snapshot/s1"));
    admin.rename(DATA, "s1", "雪");
    admin.delete(DATA, List.of("a", "b"));
    assertThat(admin.reclaimableBytes(DATA, List.of("c", "d"))).isEqualTo(5L << 32);
    admin.hold(DATA, "s1", "audit");
    admin.release(DATA, "s1", "audit");
    admin.setSchedule(DATA, Duration.ofDays(30), 24);
    admin.clearSchedule(DATA);
    assertThat(nameNode.received())
        .containsExactly(
            "create(/data, null)",
            "create(/data, s1)",
            "rename(/data, s1, 雪)",
            "delete(/data, [a, b])",
            "reclaimable(/data, [c, d])",
            "hold(/data, s1, audit)",
            "release(/data, s1, audit)",
            "setSchedule(/data, PT720H, 24)",
            "clearSchedule(/data)");
  }

  @Test
  public void listsSnapshotsAcrossPagesEvenEmptyOnes() throws IOException {
    SnapshotInfo odd = scheduledSnapshot("/a b/c%20:d#?", "x:y");
    SnapshotInfo plain = plainSnapshot("/", "s2");
    nameNode.enqueue(
        pageBefore("1", odd), pageBefore("2"), pageBefore("3", plain), lastPage(), lastPage(plain));
    RemoteIterator<SnapshotInfo> all = admin.list();
    assertThat(all.next()).isEqualTo(odd);
    assertThat(nameNode.received()).containsExactly("list(null, @)");
    assertThat(toList(all)).containsExactly(plain);
    assertThatThrownBy(all::next).isInstanceOf(NoSuchElementException.class);
    assertThat(admin.list(new Path("/")).next().path()).hasToString("/.snapshot/s2");
    assertThat(odd.path()).hasToString("/a b/c%20:d#?/.snapshot/x:y");
    assertThat(nameNode.received())
        .containsExactly(
            "list(null, @)", "list(null, @1)", "list(null, @2)", "list(null, @3)", "list(/, @)");
  }

  @Test
  public void carriesEveryKindOfChange() throws IOException {
    Change[] changes = {
      ChangeRecord.of(DiffType.MODIFY, ""),
      CREATED,
      ChangeRecord.of(DiffType.DELETE, "old"),
      ChangeRecord.rename("a", "b/c")
    };
    nameNode.enqueue(
        lastPage((Object[]) changes),
        pageBefore("1"),
        lastPage(),
        pageBefore("2"),
        lastPage(CREATED),
        lastPage());
    assertThat(toList(admin.diff(DATA, "s1"))).containsExactly(changes);
    assertThat(toList(admin.diff(DATA, "s2", "s1"))).isEmpty();
    assertThat(toList(admin.previewRollback(DATA, "s1", RollbackOption.FORCE)))
        .containsExactly(CREATED);
    assertThat(toList(admin.previewRollback(DATA, "s1", RollbackOption.NO_BACKUP))).isEmpty();
    assertThat(nameNode.received())
        .containsExactly(
            "diff(/data, s1, , @)",
            "diff(/data, s2, s1, @)",
            "diff(/data, s2, s1, @1)",
            "previewRollback(/data, s1, true, @)",
            "previewRollback(/data, s1, true, @2)",
            "previewRollback(/data, s1, false, @)");
  }

  @Test
  public void aFailedPageIsAnErrorAndNotAShortList() throws IOException {
    nameNode.enqueue(
        pageBefore("1", CREATED),
        new FileNotFoundException("s1 is gone"),
        new FileNotFoundException("still gone"));
    RemoteIterator<Change> diff = admin.diff(DATA, "s1");
    assertThat(diff.next()).isEqualTo(CREATED);
    assertThatThrownBy(diff::hasNext)
        .isInstanceOf(FileNotFoundException.class)
        .hasMessage("s1 is gone");
    assertThatThrownBy(diff::hasNext).hasMessage("still gone");
  }

  @Test
  public void startsJobsWithTheSafeguardsOnUnlessToldOtherwise() throws IOException {
    StartedRollback bare = new StartedRollback(8, Optional.empty());
    nameNode.enqueue(new StartedRollback(7, Optional.of("undo")), bare, bare, 9L);
    RollbackJob safe = admin.startRollback(DATA, "s1");
    assertThat(safe.id()).isEqualTo(7);
    assertThat(safe.backupName()).contains("undo");
    assertThat(admin.startRollback(DATA, "s1", RollbackOption.NO_BACKUP).backupName()).isEmpty();
    admin.startRollback(DATA, "s1", RollbackOption.FORCE);
    assertThat(admin.startClone(DATA, "s1", new Path("/copy")).id()).isEqualTo(9);
    assertThat(nameNode.received())
        .containsExactly(
            "startRollback(/data, s1, true, false)",
            "startRollback(/data, s1, false, false)",
            "startRollback(/data, s1, true, true)",
            "startClone(/data, s1, /copy)");
  }

  @Test
  public void listsJobsInEveryState() throws IOException {
    JobStatus[] jobs = {
      running(0, OptionalLong.of(0)), succeeded(), failed("x.Y", "why"), verified(3, "lost")
    };
    nameNode.enqueue(pageBefore("1"), lastPage((Object[]) jobs));
    assertThat(toList(admin.jobs())).containsExactly(jobs);
    assertThat(nameNode.received()).containsExactly("jobs(@)", "jobs(@1)");
  }

  @Test
  public void reportsProgressUntilTheJobEnds() throws IOException {
    JobStatus counting = running(1, OptionalLong.empty());
    JobStatus halfway = running(2, OptionalLong.of(4));
    nameNode.enqueue(counting, halfway, succeeded());
    List<JobStatus> seen = new ArrayList<>();
    assertThat(admin.job(7).await(seen::add)).isEqualTo(succeeded());
    assertThat(seen).containsExactly(counting, halfway);
    assertThat(nameNode.received()).containsExactly("job(7)", "job(7)", "job(7)");
  }

  @Test
  public void anInterruptEndsTheWait() {
    nameNode.enqueue(running(1, OptionalLong.empty()));
    assertThatThrownBy(() -> admin.job(7).await(status -> Thread.currentThread().interrupt()))
        .isInstanceOf(InterruptedIOException.class)
        .hasMessageContaining("job 7");
    assertThat(Thread.interrupted()).isTrue();
  }

  @Test
  public void aFailedJobThrowsWhatEndedIt() {
    nameNode.enqueue(
        failed(NSQuotaExceededException.class.getName(), "over quota"),
        failed("only.on.Server", "broken"));
    assertThatThrownBy(admin.job(7)::await)
        .isInstanceOf(NSQuotaExceededException.class)
        .hasMessage("over quota");
    assertThatThrownBy(admin.job(7)::await)
        .isInstanceOf(RemoteException.class)
        .hasMessage("broken");
  }

  @Test
  public void verifyReturnsFindingsAndNeverAssumesThem() throws IOException {
    nameNode.enqueue(7L, verified(3, "lost"), 7L, succeeded());
    assertThat(admin.verify(status -> {}))
        .isEqualTo(new VerificationRecord(List.of("lost"), 3, "Checked 9 rows", List.of()));
    assertThat(nameNode.received()).containsExactly("startVerify()", "job(7)");
    assertThatThrownBy(() -> admin.verify(status -> {})).hasMessageContaining("without findings");
  }

  @Test
  public void refusalsKeepTheirTypeAndMessage() {
    for (Exception refusal :
        List.of(
            new FileNotFoundException("no /data"),
            new AccessControlException("not yours"),
            new FileAlreadyExistsException("taken"),
            new FileNotFoundException("two\nlines"),
            new SafeModeException("safe"),
            new HadoopIllegalArgumentException("bad name"),
            new UnsupportedOperationException("not built"),
            new InvalidPathException("/a:b"),
            new PathIsNotDirectoryException("/file"))) {
      nameNode.enqueue(refusal);
      assertThatThrownBy(() -> admin.create(DATA))
          .isExactlyInstanceOf(refusal.getClass())
          .hasMessage(refusal.getMessage());
    }
  }

  @Test
  public void aServersBugStaysRemote() {
    nameNode.enqueue(new IllegalStateException("bug"));
    assertThatThrownBy(() -> admin.create(DATA))
        .hasMessage("bug")
        .isInstanceOfSatisfying(
            RemoteException.class,
            e -> assertThat(e.getClassName()).isEqualTo(IllegalStateException.class.getName()));
  }

  @Test
  public void resolvesPathsAsTheFileSystemDoes() throws IOException {
    nameNode.enqueue(DONE, DONE);
    try (FileSystem fs = FileSystem.newInstance(nameNode.uri(), CONF);
        SnapshotAdmin borrowed = SnapshotAdmin.connect(fs)) {
      fs.setWorkingDirectory(new Path("/projects"));
      borrowed.clearSchedule(new Path("logs/../data"));
      borrowed.clearSchedule(new Path(nameNode.uri() + "/data/"));
      assertThatThrownBy(() -> borrowed.clearSchedule(new Path("file:///data")))
          .isInstanceOf(IllegalArgumentException.class)
          .hasMessageContaining("Wrong FS");
    }
    assertThat(nameNode.received())
        .containsExactly("clearSchedule(/projects/data)", "clearSchedule(/data)");
  }

  @Test
  public void closingOneLeavesTheOthersWorking() throws IOException {
    SnapshotAdmin other = SnapshotAdmin.connect(nameNode.uri(), CONF);
    for (int i = 0; i < 5; i++) {
      other.close();
    }
    assertThatThrownBy(other::jobs).hasMessageContaining("is closed");
    nameNode.enqueue(lastPage());
    assertThat(admin.jobs().hasNext()).isFalse();
  }
}
