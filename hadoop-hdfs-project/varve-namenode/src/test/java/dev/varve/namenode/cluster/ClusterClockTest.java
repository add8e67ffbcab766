package dev.varve.namenode.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.within;

import dev.varve.dal.Await;
import dev.varve.dal.Key;
import dev.varve.dal.TestThreads;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.FutureTask;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Supplier;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** The clocks of several NameNodes on one store, in a true time that the test moves. */
public class ClusterClockTest {
  private static final Duration RIGHT = Duration.ZERO;
  private static final Duration MINUTE = Duration.ofMinutes(1);
  private static final Duration HOUR = Duration.ofHours(1);
  private static final Duration YEAR = Duration.ofDays(365);
  private static final Duration STRIDE = Duration.ofSeconds(8);
  private static final List<Duration> ERRORS =
      List.of(MINUTE, MINUTE.negated(), YEAR, YEAR.negated());

  @Rule public final TestStores stores = new TestStores();
  private final AtomicLong truth = new AtomicLong(System.currentTimeMillis());
  private final AtomicInteger addresses = new AtomicInteger();
  private final List<TestNameNode> running = new CopyOnWriteArrayList<>();
  private TransactionRunner runner;
  private volatile Supplier<Set<Long>> heartbeats = Set::of;

  private record TestNameNode(
      FakeMachineClock machine, StoreMembership membership, ClusterClock clock) {
    long date() {
      return clock.calendar().millis();
    }
  }

  @Before
  public void openStore() throws IOException {
    runner = new TransactionRunner(stores.open());
  }

  @Test
  public void withRightClocksClusterTimeIsTheDateAlsoAfterALongOutage() throws Exception {
    TestNameNode first = start(RIGHT);
    pass(MINUTE);
    stop(first);
    truth.addAndGet(YEAR.toMillis());

    assertRight(start(RIGHT));
    assertRight(start(RIGHT));
  }

  @Test
  public void oneThatJoinsTakesTheTimeOfTheOthersAndKnowsItsError() throws Exception {
    TestNameNode first = start(RIGHT);
    for (Duration error : ERRORS) {
      TestNameNode wrong = start(error);
      assertRight(wrong);
      pass(MINUTE);

      assertRight(first);
      assertRight(wrong);
      assertThat(wrong.clock.skewMillis()).isEqualTo(error.toMillis());
      assertThat(first.clock.skewMillis()).isZero();
      stop(wrong);
    }
  }

  @Test
  public void aWallClockThatStepsBesideAnotherChangesNothing() throws Exception {
    TestNameNode stepping = start(RIGHT);
    start(RIGHT);
    for (Duration error : ERRORS) {
      stepping.machine.setWallError(error);
      assertRight(stepping);
      pass(MINUTE);
      running.forEach(this::assertRight);
    }
  }

  @Test
  public void aLoneStartWithAWrongClockIsCorrectedWithoutAStepOfClusterTime() throws Exception {
    stop(start(RIGHT));
    long latest = truth.get();
    for (Duration error : ERRORS) {
      TestNameNode lone = start(error);
      assertThat(lone.clock.millis()).isGreaterThanOrEqualTo(latest);
      latest = lone.clock.millis();
      lone.machine.setWallError(RIGHT);
      pass(STRIDE);

      assertThat(lone.date()).isEqualTo(truth.get());
      assertThat(lone.clock.millis() - latest).isCloseTo(STRIDE.toMillis(), within(80L));
      latest = lone.clock.millis();
      stop(lone);
    }
  }

  @Test
  public void twoRightClocksOutvoteTheOneThatStartedTheCluster() throws Exception {
    TestNameNode wrong = start(YEAR);
    long time = wrong.clock.millis();
    TestNameNode second = start(RIGHT);
    assertThat(second.clock.skewMillis()).isEqualTo(-YEAR.toMillis());
    start(RIGHT);
    pass(Duration.ZERO);

    assertThat(running).extracting(TestNameNode::date).containsOnly(truth.get());
    assertThat(running).extracting(nameNode -> nameNode.clock.millis()).containsOnly(time);
  }

  @Test
  public void anOutvotedClockStaysOutvotedWhileTheOthersRestart() throws Exception {
    TestNameNode right = start(YEAR);
    right.machine.setWallError(RIGHT);
    pass(STRIDE);
    TestNameNode wrong = start(HOUR);
    stop(right);
    pass(Duration.ofMinutes(10));

    assertThat(wrong.date()).isCloseTo(truth.get(), within(100L));
  }

  @Test
  public void clusterTimeReturnsToTheDateByRunningOnePerCentSlow() throws Exception {
    TestNameNode lone = start(Duration.ofSeconds(12));
    lone.machine.setWallError(RIGHT);
    pass(Duration.ZERO);
    pass(Duration.ofMinutes(10));
    assertThat(lone.clock.offsetMillis()).isEqualTo(6_000);
    pass(Duration.ofMinutes(11));
    assertRight(lone);
  }

  @Test
  public void driftOfMonotonicClocksDoesNotAddUp() throws Exception {
    TestNameNode fast = start(RIGHT);
    TestNameNode slow = start(RIGHT);
    // Fifty times the drift of a poor crystal, and eight seconds in all.
    for (int i = 0; i < 200; i++) {
      fast.machine.addMonotonicError(Duration.ofMillis(40));
      slow.machine.addMonotonicError(Duration.ofMillis(-40));
      pass(STRIDE);
    }
    assertThat(fast.clock.millis()).isCloseTo(truth.get(), within(100L));
    assertThat(slow.clock.millis()).isCloseTo(truth.get(), within(100L));
  }

  @Test
  public void aSuspendedMachineCatchesUpAndExcusesWhatItWroteMeanwhile() throws Exception {
    TestNameNode awake = start(RIGHT);
    TestNameNode suspended = start(RIGHT);
    running.remove(suspended);
    pass(MINUTE);
    suspended.machine.addMonotonicError(MINUTE.negated());
    suspended.machine.setWallError(MINUTE.negated());
    suspended.clock.sync();

    assertRight(suspended);
    assertRight(awake);
    assertThat(runner.read(awake.clock::runningSince)).isEqualTo(truth.get());
  }

  @Test
  public void aLeapOfAMonotonicClockCountsAsAnOutage() throws Exception {
    TestNameNode leaping = start(RIGHT);
    TestNameNode other = start(RIGHT);
    long started = truth.get();
    pass(MINUTE);
    assertThat(runner.read(other.clock::runningSince)).isEqualTo(started);

    leaping.machine.addMonotonicError(HOUR);
    assertThat(runner.read(leaping.clock::runningSince)).isEqualTo(leaping.clock.millis());
    pass(Duration.ZERO);
    pass(Duration.ZERO);

    assertThat(other.clock.millis()).isEqualTo(leaping.clock.millis());
    assertThat(runner.read(other.clock::runningSince)).isEqualTo(other.clock.millis());
    assertThat(running).extracting(TestNameNode::date).containsOnly(truth.get());
  }

  @Test
  public void nameNodesThatStartAtOnceEndUpWithOneTime() throws Exception {
    List<Duration> errors = List.of(RIGHT, YEAR, RIGHT);
    TestThreads.runConcurrently(errors.size(), thread -> start(errors.get(thread)));
    pass(Duration.ZERO);
    pass(Duration.ZERO);

    long time = running.get(0).clock.millis();
    assertThat(running).extracting(nameNode -> nameNode.clock.millis()).containsOnly(time);
    assertThat(running).extracting(TestNameNode::date).containsOnly(truth.get());
  }

  @Test
  public void theRowOfACrashedMemberIsNotTakenForTheTime() throws Exception {
    running.remove(start(RIGHT));
    truth.addAndGet(HOUR.toMillis());

    TestNameNode nameNode = join(RIGHT, Duration.ofMillis(100));

    assertRight(nameNode);
  }

  @Test
  public void besideTheFirstReleaseAClockThatStepsDoesNotDrawTheTimeAway() throws Exception {
    addMemberOfTheFirstRelease();
    AtomicInteger looks = new AtomicInteger();
    heartbeats = () -> Set.of(truth.get() - (looks.incrementAndGet() < 3 ? 3_000 : 0));
    TestNameNode nameNode = start(RIGHT);

    nameNode.machine.setWallError(HOUR);
    pass(MINUTE);

    assertThat(nameNode.clock.millis()).isEqualTo(truth.get());
  }

  @Test
  public void besideTheFirstReleaseItsWallClockIsTheTime() throws Exception {
    addMemberOfTheFirstRelease();
    for (Duration error : ERRORS) {
      AtomicInteger looks = new AtomicInteger();
      heartbeats = () -> Set.of(truth.get() - (looks.incrementAndGet() < 3 ? 3_000 : 0));
      TestNameNode wrong = start(error);
      pass(MINUTE);

      assertRight(wrong);
      stop(wrong);
    }
  }

  @Test
  public void aStoreRestoredUnderARunningNameNodeDoesNotTakeTheTimeBack() throws Exception {
    TestNameNode nameNode = start(RIGHT);
    ClockRow backup = runner.read(tx -> tx.read(ClockTable.TABLE, ClockTable.KEY));
    nameNode.clock.advancePast(truth.get() + HOUR.toMillis());
    long skipped = nameNode.clock.millis();
    runner.update(tx -> tx.put(ClockTable.TABLE, ClockTable.KEY, backup));
    pass(Duration.ZERO);

    TestNameNode joined = start(RIGHT);
    assertThat(joined.clock.millis())
        .isEqualTo(skipped)
        .isGreaterThan(truth.get() + HOUR.toMillis());
    assertThat(joined.date()).isEqualTo(truth.get());
  }

  @Test
  public void aDamagedStampIsNotFollowed() throws Exception {
    TestNameNode nameNode = start(RIGHT);
    nameNode.clock.advancePast(Long.MAX_VALUE / 1000);
    assertRight(nameNode);
  }

  @Test
  public void aStepOfTheDateMakesNothingOlder() throws Exception {
    TestNameNode lone = start(RIGHT);
    pass(STRIDE);
    long made = lone.date();
    // More steps than the row has room for.
    for (int years = 1; years <= 110; years++) {
      lone.machine.setWallError(YEAR.multipliedBy(years));
      lone.clock.sync();
    }
    pass(MINUTE.minusSeconds(1));
    assertThat(lone.clock.dateBefore(MINUTE)).isLessThan(made);
    pass(Duration.ofSeconds(2));
    assertThat(lone.clock.dateBefore(MINUTE)).isEqualTo(lone.date() - MINUTE.toMillis());
  }

  private void addMemberOfTheFirstRelease() throws IOException {
    runner.update(
        tx ->
            tx.insert(
                StoreMembership.MEMBERS,
                Key.of(0).add(1L),
                MemberRow.newBuilder().setAddress("released:1").setLeaseMillis(10_000).build()));
  }

  private void assertRight(TestNameNode nameNode) {
    assertThat(nameNode.clock.millis()).as("cluster time").isEqualTo(truth.get());
    assertThat(nameNode.date()).as("the date").isEqualTo(truth.get());
  }

  /** Starts a NameNode while the others go on with their syncs. */
  private TestNameNode start(Duration error) throws Exception {
    FutureTask<TestNameNode> joining = new FutureTask<>(() -> join(error, HOUR));
    new Thread(joining).start();
    Await.until(
        "the NameNode has the time",
        () -> {
          pass(Duration.ZERO);
          return joining.isDone();
        });
    return joining.get();
  }

  private TestNameNode join(Duration error, Duration timeout) throws IOException {
    FakeMachineClock machine = new FakeMachineClock(truth::get).setWallError(error);
    ManualPeriodicTasks periodicTasks = new ManualPeriodicTasks();
    StoreMembership membership =
        StoreMembership.join(runner, "host:" + addresses.incrementAndGet(), HOUR);
    membership.schedule(periodicTasks);
    ClusterClock.StoredTimes storedTimes =
        new ClusterClock.StoredTimes() {
          @Override
          public long latestStampMillis(Transaction tx) {
            return 0;
          }

          @Override
          public Set<Long> heartbeatTimes(Transaction tx) {
            return heartbeats.get();
          }
        };
    TestNameNode nameNode =
        new TestNameNode(
            machine,
            membership,
            ClusterClock.join(runner, membership, machine, storedTimes, periodicTasks, timeout));
    running.add(nameNode);
    return nameNode;
  }

  private void stop(TestNameNode nameNode) throws IOException {
    running.remove(nameNode);
    nameNode.membership.close();
  }

  private void pass(Duration time) throws IOException {
    long left = time.toMillis();
    do {
      long stride = Math.min(left, STRIDE.toMillis());
      truth.addAndGet(stride);
      left -= stride;
      for (TestNameNode nameNode : running) {
        nameNode.clock.sync();
      }
    } while (left > 0);
  }
}
