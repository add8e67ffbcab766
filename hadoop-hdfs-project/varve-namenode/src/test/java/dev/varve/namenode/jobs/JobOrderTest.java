package dev.varve.namenode.jobs;

import static dev.varve.namenode.SimulatedClusterRule.as;
import static java.util.stream.Collectors.groupingBy;
import static java.util.stream.Collectors.mapping;
import static java.util.stream.Collectors.toList;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Iterables;
import com.google.common.util.concurrent.Uninterruptibles;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Await;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.cluster.ManualPeriodicTasks;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.FrozenException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.BooleanSupplier;
import org.junit.After;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** The order in which the steps of jobs run, and what waiting and polling cost. */
public class JobOrderTest {
  @Rule public final SimulatedClusterRule rule = new SimulatedClusterRule();

  private final JobThreadPool oneThread = new JobThreadPool(1);
  private final CountDownLatch go = new CountDownLatch(1);
  private final StringBuffer order = new StringBuffer();
  private SimulatedCluster cluster;
  private ScriptedJobs scripted;

  @Before
  public void start() throws IOException {
    cluster = rule.stepped();
  }

  @After
  public void stop() throws IOException {
    go.countDown();
    if (scripted != null) {
      scripted.service.stop();
    }
    oneThread.close();
  }

  @Test
  public void jobsThatHoldATreeFrozenGoFirstButStarveNobody() throws Exception {
    holdTheOnlyThread();
    scripted.cause("ann", noting('b', StepTask.Priority.BACKGROUND), 2, 2);
    scripted.start("ann", noting('U', StepTask.Priority.URGENT), 16);
    assertThat(finish()).isEqualTo("UUUUUUUbUUUUUUUbUUbb");
  }

  @Test
  public void theKindsThatWritersWaitForAreTheUrgentOnes() throws Exception {
    List<String> urgent = List.of("rollback", "undo", "conform", "concat", "count", "capture");
    List<String> background = List.of("purge", "reclaim", "clone", "review");
    long id = 0;
    for (String kind : Iterables.concat(urgent, background, List.of("verify"))) {
      JobRow.Builder row =
          JobRow.newBuilder()
              .setId(++id)
              .setKind(kind)
              .setUser(kind)
              .setRunner(cluster.nameNode().selfId());
      FakeJobRows.put(cluster.runner(), row.setPartOf(kind.equals("undo") ? 1 : 0).build());
    }
    List<StepTask> tasks = new ArrayList<>();
    ManualPeriodicTasks periodicTasks = new ManualPeriodicTasks();
    new FSNamesystem(
            rule.conf,
            cluster.runner(),
            cluster.nameNode(),
            periodicTasks,
            cluster.blockService(),
            cluster.clock(),
            task -> tasks.add((StepTask) task))
        .close();
    periodicTasks.run("find jobs");

    Map<StepTask.Priority, List<String>> kinds =
        tasks.stream().collect(groupingBy(StepTask::priority, mapping(StepTask::user, toList())));
    assertThat(kinds.get(StepTask.Priority.URGENT)).hasSameElementsAs(urgent);
    assertThat(kinds.get(StepTask.Priority.BACKGROUND)).hasSameElementsAs(background);
    assertThat(kinds.get(StepTask.Priority.READ_ONLY)).containsExactly("verify");
  }

  @Test
  public void usersTakeTurnsHoweverManyJobsTheyHave() throws Exception {
    holdTheOnlyThread();
    scripted.cause("ann", noting('a', StepTask.Priority.BACKGROUND), 1, 6);
    scripted.cause("bob", noting('b', StepTask.Priority.BACKGROUND), 2, 1);
    scripted.start("eve", noting('e', StepTask.Priority.BACKGROUND), 3);
    assertThat(finish()).isEqualTo("abeabeaeaaa");
  }

  @Test
  public void aJobIsUrgentWhileAnUrgentOneWaitsForIt() throws Exception {
    holdTheOnlyThread();
    scripted.cause("ann", noting('b', StepTask.Priority.BACKGROUND), 1, 5);
    long needed = scripted.cause("ann", noting('n', StepTask.Priority.BACKGROUND), 3, 1);
    scripted.start(
        "bob",
        scripted.kind(
            "waiter",
            StepTask.Priority.URGENT,
            (step, left) -> {
              order.append('U');
              return JobTables.isRunning(step.tx(), needed)
                  ? Progress.waiting(Int64Value.of(0)).forJob(needed)
                  : ScriptedJobs.done();
            }),
        0);
    assertThat(finish()).isEqualTo("UnnnUbbbbb");
  }

  @Test
  public void aLongCheckTakesNoThreadFromOtherJobsAndStopsWhenCancelled() throws Exception {
    scripted = new ScriptedJobs(cluster, oneThread);
    CountDownLatch begun = new CountDownLatch(1);
    AtomicBoolean gaveUp = new AtomicBoolean();
    class Check extends ScriptedJobs.ScriptedWorker implements PreparingWorker<Int64Value> {
      Check() {
        super("check", StepTask.Priority.READ_ONLY, (step, left) -> ScriptedJobs.done());
      }

      @Override
      public boolean needsPreparation(Int64Value state) {
        return true;
      }

      @Override
      public Int64Value prepare(Int64Value state, BooleanSupplier isAbandoned) throws IOException {
        begun.countDown();
        try {
          Await.until("the survey is abandoned", isAbandoned::getAsBoolean);
        } catch (Exception e) {
          throw new AssertionError(e);
        }
        gaveUp.set(true);
        throw new IOException("abandoned");
      }
    }
    Check check = new Check();
    scripted.add(check);
    long job = scripted.start("ann", check.kind(), 0);
    begun.await();
    long other = scripted.start("ann", noting('b', StepTask.Priority.BACKGROUND), 3);
    assertThat(scripted.jobs.await(other, Duration.ofMinutes(1))).isTrue();
    assertThat(gaveUp).isFalse();

    // Through another NameNode, so that only the store tells of it.
    ScriptedJobs elsewhere = new ScriptedJobs(cluster, null);
    elsewhere.add(check);
    elsewhere.cancel(job);
    scripted.poll();
    Await.until("the survey gives up", gaveUp::get);
  }

  @Test
  public void oneUsersBacklogKeepsNobodyOutAndIsPolledInBoundedPieces() throws Exception {
    scripted = new ScriptedJobs(cluster, null);
    JobKind<Int64Value> kind = noting('a', StepTask.Priority.BACKGROUND);
    for (int i = 0; i < 3; i++) {
      scripted.cause("ann", kind, 1, 3_500);
    }
    scripted.poll();
    assertThat(scripted.queuedSteps).hasSize(JobQueue.MAX_JOBS_PER_USER);
    scripted.queuedSteps.clear();

    scripted.cause("bob", noting('b', StepTask.Priority.BACKGROUND), 1, 1);
    scripted.start("ann", noting('U', StepTask.Priority.URGENT), 1);
    scripted.drain();
    assertThat(order).hasToString("bU");

    long before = rule.store().rowsRead();
    scripted.poll();
    assertThat(rule.store().rowsRead() - before)
        .as("rows of two polls, of 10,500 jobs")
        .isLessThan(4_100);
  }

  @Test
  public void pollsComeRoundToEveryJob() throws Exception {
    scripted = new ScriptedJobs(cluster, null);
    scripted.poll();
    long self = cluster.nameNode().selfId();
    cluster
        .runner()
        .update(
            tx -> {
              for (long id = 2; id <= 5_000; id++) {
                tx.insert(
                    JobTables.RUNNING,
                    JobTables.key(id),
                    FakeJobRows.stalled(id, "b", self, "broken"));
              }
            });
    noting('b', StepTask.Priority.BACKGROUND);
    FakeJobRows.put(
        cluster.runner(), FakeJobRows.stalled(1, "b", self, "").toBuilder().clearDelay().build());
    for (int i = 0; i < 3; i++) {
      scripted.pollAndDrain();
    }
    assertThat(order).hasToString("b");
  }

  @Test
  public void aWaitingJobTakesNoStepUntilTheOtherHasEnded() throws Exception {
    scripted = new ScriptedJobs(cluster, null);
    long other = 1;
    FakeJobRows.put(
        cluster.runner(), FakeJobRows.stalled(other, "b", cluster.nameNode().selfId(), "broken"));
    scripted.cause(
        "ann",
        scripted.kind(
            "waiter",
            (step, left) -> {
              order.append('w');
              if (JobTables.isRunning(step.tx(), other)) {
                throw new FrozenException(other);
              }
              return ScriptedJobs.done();
            }),
        1,
        2);
    scripted.cause("bob", noting('b', StepTask.Priority.BACKGROUND), 1, 5);
    scripted.drain();
    scripted.pollAndDrain();
    assertThat(order).hasToString("wwbbbbb");

    FakeJobRows.change(cluster.runner(), other, row -> null);
    scripted.pollAndDrain();
    assertThat(order).hasToString("wwbbbbbww");
  }

  @Test
  public void aDeletionRunsInItsUsersTurnsButIsNotTheirJob() throws Exception {
    scripted = new ScriptedJobs(cluster, null);
    cluster.mkdirs("/home/tree/leaf");
    cluster.files().setOwner("/home", "ann", null);
    cluster.files().setOwner("/home/tree", "ann", null);
    as("ann", () -> cluster.files().delete("/home/tree", true));

    assertThat(
            cluster
                .runner()
                .<List<JobRow>>read(
                    tx -> JobTables.pageBelow(tx, JobTables.RUNNING, JobTables.BEFORE_FIRST, 10)))
        .extracting(JobRow::getCausedBy)
        .containsExactly("ann");
    assertThat(as("ann", () -> cluster.snapshots().jobs(new byte[0])).items()).isEmpty();
    cluster.finishJobs(SimulatedClusterRule.seededRandom());
    cluster.assertNoRowsIn(JobTables.ENDED);
  }

  @Test
  public void aJobThatAnotherStartsRunsInTheSameUsersTurns() throws Exception {
    scripted = new ScriptedJobs(cluster, null);
    JobKind<Int64Value> second = noting('b', StepTask.Priority.BACKGROUND);
    scripted.start(
        "ann",
        scripted.kind(
            "first",
            (step, left) -> {
              scripted.jobs.start(step.tx(), second, Int64Value.of(1));
              return ScriptedJobs.done();
            }),
        1);
    scripted.queuedSteps.remove().run();
    assertThat(scripted.queuedSteps)
        .extracting(task -> ((StepTask) task).user())
        .containsExactly("ann");
  }

  private void holdTheOnlyThread() throws InterruptedException {
    scripted = new ScriptedJobs(cluster, oneThread);
    CountDownLatch held = new CountDownLatch(1);
    oneThread.execute(
        new StepTask(
            StepTask.Priority.BACKGROUND,
            "",
            () -> {
              held.countDown();
              Uninterruptibles.awaitUninterruptibly(go);
            }));
    held.await();
  }

  /** A kind of job that adds a letter to the order with each step. */
  private JobKind<Int64Value> noting(char letter, StepTask.Priority priority) {
    return scripted.kind(
        String.valueOf(letter),
        priority,
        (step, left) -> {
          order.append(letter);
          return ScriptedJobs.countDown(left);
        });
  }

  private String finish() throws Exception {
    go.countDown();
    Await.until("all jobs have ended", () -> cluster.countRows(JobTables.RUNNING) == 0);
    return order.toString();
  }
}
