package dev.varve.namenode.jobs;

import static dev.varve.namenode.SimulatedClusterRule.as;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import com.google.protobuf.Int64Value;
import dev.varve.client.JobStatus;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.namespace.FrozenException;
import java.io.IOException;
import java.io.StringWriter;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.atomic.AtomicInteger;
import org.apache.log4j.Level;
import org.apache.log4j.Logger;
import org.apache.log4j.PatternLayout;
import org.apache.log4j.WriterAppender;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** What becomes of a job whose steps fail, and who learns of it. */
public class StalledJobTest {
  @Rule public final SimulatedClusterRule rule = new SimulatedClusterRule();

  private final StringWriter logged = new StringWriter();
  private final WriterAppender appender = new WriterAppender(new PatternLayout("%p %m%n"), logged);
  private final Logger log = Logger.getLogger(JobDelayRecorder.class);
  private final AtomicInteger attempts = new AtomicInteger();
  private IOException trouble = new StoreException("broken");
  private SimulatedCluster cluster;
  private ScriptedJobs scripted;
  private JobKind<Int64Value> troubled;

  @Before
  public void start() throws IOException {
    cluster = rule.stepped();
    scripted = new ScriptedJobs(cluster, null);
    troubled =
        scripted.kind(
            "troubled",
            (step, left) -> {
              attempts.incrementAndGet();
              if (trouble != null) {
                throw trouble;
              }
              return ScriptedJobs.countDown(left);
            });
    log.setLevel(Level.INFO);
    log.setAdditivity(false);
    log.addAppender(appender);
  }

  @After
  public void stopListening() {
    log.removeAppender(appender);
    log.setAdditivity(true);
    log.setLevel(null);
  }

  @Test
  public void keepsItsErrorBacksOffAndRecovers() throws Exception {
    long job = scripted.start("ann", troubled, 2);
    Instant began = Instant.ofEpochMilli(cluster.clock().millis());
    List<Integer> seconds = new ArrayList<>();
    for (int second = 0; second < 400; second++) {
      for (int poll = 0; poll < 2; poll++) {
        scripted.pollAndDrain();
        if (attempts.get() > seconds.size()) {
          seconds.add(second);
        }
      }
      cluster.clock().advance(Duration.ofSeconds(1));
    }
    assertThat(seconds).containsExactly(0, 0, 1, 3, 7, 15, 31, 63, 127, 247, 367);
    JobStatus status = listed("ann", job);
    assertThat(status.state()).isEqualTo(JobStatus.State.RUNNING);
    JobStatus.Stall stall = status.stall().orElseThrow();
    assertThat(stall.job()).isEqualTo(job);
    assertThat(stall.since()).isEqualTo(began);
    assertThat(stall.attempts()).isEqualTo(11);
    assertThat(stall.error().orElseThrow().className()).isEqualTo(StoreException.class.getName());
    assertThat(stall.error().orElseThrow().message()).isEqualTo("broken");

    trouble = null;
    cluster.clock().advance(Duration.ofMinutes(2));
    scripted.poll();
    scripted.queuedSteps.remove().run();
    assertThat(listed("ann", job).stall()).isEmpty();
    scripted.drain();
    assertThat(cluster.snapshots().job(job).state()).isEqualTo(JobStatus.State.SUCCEEDED);
  }

  @Test
  public void theLogHasOneLineForEachChange() throws Exception {
    long job = scripted.start("ann", troubled, 1);
    retry(3);
    trouble = new IOException("/a\nWARN forged");
    retry(3);
    trouble = null;
    retry(1);
    String name = "Job " + job + " (troubled) ";
    assertThat(logged.toString().lines().filter(line -> line.matches("(WARN|INFO).*")))
        .containsExactly(
            "WARN " + name + "is stalled, and will be tried again: StoreException: broken",
            "WARN " + name + "is stalled, and will be tried again: IOException: /a\\nWARN forged",
            "INFO " + name + "is no longer stalled");
  }

  @Test
  public void everyKindOfErrorStallsOnlyItsOwnJob() throws Exception {
    List<Integer> sizes = new ArrayList<>();
    long bug =
        scripted.start(
            "ann",
            scripted.kind(
                "bug",
                (step, left) -> {
                  throw new IllegalStateException("x".repeat(100_000));
                }),
            1);
    long large =
        scripted.start(
            "ann",
            scripted.kind(
                "large",
                (step, left) -> {
                  sizes.add(step.size());
                  step.tx()
                      .read(
                          JobTables.ENDED,
                          Key.of(0).add("k".repeat(StoreLimits.MAX_KEY_BYTES + 1)));
                  return ScriptedJobs.done();
                }),
            1);
    long unknown = scripted.start("ann", new JobKind<>("future", Int64Value.parser()), 1);
    JobKind<Int64Value> sound =
        scripted.kind("sound", (step, left) -> ScriptedJobs.countDown(left));
    long damaged = scripted.start("ann", sound, 1);
    FakeJobRows.change(
        cluster.runner(),
        damaged,
        row -> row.toBuilder().setState(ByteString.copyFromUtf8("\b")).build());
    long healthy = scripted.start("ann", sound, 3);
    retry(2);

    assertThat(errorOf(bug)).startsWith("java.lang.IllegalStateException: xxx").hasSize(1_000);
    assertThat(errorOf(large)).startsWith("Too large for the store");
    assertThat(sizes).as("a retry does not halve again").containsExactly(8, 4, 2, 1, 1);
    assertThat(errorOf(unknown)).contains("does not know jobs of kind future");
    assertThat(errorOf(damaged)).contains("is damaged");
    assertThat(cluster.isRunning(healthy)).isFalse();
  }

  @Test
  public void anOutageLeavesNoLongPause() throws Exception {
    trouble = new StoreUnavailableException("down", null);
    long job = scripted.start("ann", troubled, 1);
    JobDelayRecorder delays =
        new JobDelayRecorder(cluster.runner(), cluster.nameNode(), cluster.clock());
    for (int i = 0; i < 30; i++) {
      delays.recordFailure(job, trouble);
    }
    trouble = null;
    scripted.pollAndDrain();
    assertThat(attempts).hasValue(0);
    cluster.clock().advance(Duration.ofSeconds(2));
    scripted.pollAndDrain();
    assertThat(cluster.isRunning(job)).isFalse();
  }

  @Test
  public void aStalledChildShowsOnItsParentAndOnJobsThatWaitForThat() throws Exception {
    JobKind<Int64Value> sharing =
        scripted.kind(
            "whole",
            (step, childId) -> {
              long id =
                  childId != 0
                      ? childId
                      : scripted.jobs.startChild(step, troubled, Int64Value.of(1));
              return childId != 0 && !JobTables.isRunning(step.tx(), id)
                  ? ScriptedJobs.done()
                  : Progress.waiting(Int64Value.of(id));
            });
    long whole = scripted.start("ann", sharing, 0);
    long waiter =
        scripted.start(
            "bob",
            scripted.kind(
                "waiter",
                (step, left) -> {
                  if (JobTables.isRunning(step.tx(), whole)) {
                    throw new FrozenException(whole);
                  }
                  return ScriptedJobs.done();
                }),
            1);
    scripted.drain();

    assertThat(listed("ann", whole).stall().orElseThrow().job()).isEqualTo(whole);
    assertThat(errorOf(whole)).isEqualTo("broken");
    JobStatus bobs = listed("bob", waiter);
    assertThat(bobs.waitingFor()).hasValue(whole);
    assertThat(bobs.stall().orElseThrow().job()).isEqualTo(whole);
    assertThat(bobs.stall().orElseThrow().error()).as("the error of another user's job").isEmpty();
    assertThat(cluster.snapshots().jobs(new byte[0]).items())
        .hasSize(2)
        .allMatch(job -> job.stall().orElseThrow().error().isPresent());

    trouble = null;
    scripted.pollAndDrain();
    cluster.assertNoRowsIn(JobTables.RUNNING);
  }

  /** A NameNode of the first release would leave the error in the row for ever. */
  @Test
  public void anotherNameNodeStartsWithoutTheErrorAndThePause() throws Exception {
    long job = scripted.start("ann", troubled, 1);
    retry(5);
    FakeJobRows.change(cluster.runner(), job, row -> row.toBuilder().setRunner(99).build());
    assertThat(listed("ann", job).stall()).isEmpty();

    FakeJobRows.put(cluster.runner(), FakeJobRows.stalled(job, "troubled", 99, "broken"));
    trouble = null;
    scripted.pollAndDrain();
    assertThat(cluster.isRunning(job)).isFalse();
  }

  private void retry(int times) throws IOException {
    for (int i = 0; i < times; i++) {
      cluster.clock().advance(Duration.ofMinutes(2));
      scripted.pollAndDrain();
    }
  }

  private String errorOf(long job) throws Exception {
    return listed("ann", job).stall().orElseThrow().error().orElseThrow().message();
  }

  /** Asking for a single job would wait for it. */
  private JobStatus listed(String user, long job) throws Exception {
    return as(user, () -> cluster.snapshots().jobs(new byte[0])).items().stream()
        .filter(status -> status.id() == job)
        .findAny()
        .orElseThrow();
  }
}
