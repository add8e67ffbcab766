package dev.varve.namenode.cluster;

import static java.util.Objects.requireNonNull;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.FaultyStore;
import dev.varve.dal.Key;
import dev.varve.dal.TestThreads;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class StoreMembershipTest {
  private static final int ROUNDS_PER_LEASE = 10;

  @Rule public final TestStores stores = new TestStores();
  private FaultyStore store;
  private TransactionRunner runner;

  private record TestNameNode(StoreMembership membership, ManualPeriodicTasks periodicTasks) {
    void runTasks(int rounds) throws IOException {
      for (int i = 0; i < rounds; i++) {
        periodicTasks.runAll();
      }
    }
  }

  @Before
  public void openStore() throws IOException {
    store = new FaultyStore(stores.open(), 1);
    runner = new TransactionRunner(store);
  }

  private TestNameNode join(String address) throws IOException {
    return join(address, Duration.ofHours(1));
  }

  private TestNameNode join(String address, Duration lease) throws IOException {
    ManualPeriodicTasks periodicTasks = new ManualPeriodicTasks();
    StoreMembership membership = StoreMembership.join(runner, address, lease);
    membership.schedule(periodicTasks);
    return new TestNameNode(membership, periodicTasks);
  }

  @Test
  public void theFirstLeadsForAsLongAsItRenews() throws IOException {
    TestNameNode first = join("a:1");
    TestNameNode second = join("b:1");
    for (int i = 0; i < 3 * ROUNDS_PER_LEASE; i++) {
      first.runTasks(1);
      second.runTasks(1);
    }
    assertThat(first.membership.isLeader()).isTrue();
    assertThat(second.membership.isLeader()).isFalse();
    assertThat(first.membership.liveIds())
        .containsExactlyInAnyOrder(first.membership.selfId(), second.membership.selfId());
    runner.update(first.membership::fence);
    assertThatThrownBy(() -> runner.update(second.membership::fence))
        .isInstanceOf(NotLeaderException.class);
  }

  @Test
  public void namespaceActivityChangesWithAnyMembersWritesAndWithItsDeath() throws IOException {
    TestNameNode watcher = join("a:1");
    TestNameNode other = join("b:1");
    watcher.runTasks(1);
    Set<Long> seen = new HashSet<>(Set.of(watcher.membership.namespaceActivity().orElseThrow()));
    other.runTasks(2);
    watcher.runTasks(2);
    assertThat(seen).contains(watcher.membership.namespaceActivity().orElseThrow());

    watcher.membership.recordNamespaceWrite();
    assertThat(seen.add(watcher.membership.namespaceActivity().orElseThrow())).isTrue();
    other.membership.recordNamespaceWrite();
    other.runTasks(1);
    watcher.runTasks(1);
    assertThat(seen.add(watcher.membership.namespaceActivity().orElseThrow())).isTrue();
    watcher.runTasks(2 * ROUNDS_PER_LEASE);
    assertThat(seen.add(watcher.membership.namespaceActivity().orElseThrow())).isTrue();
  }

  @Test
  public void namespaceActivityChangesWhenTheStoreIsRestored() throws IOException {
    TestNameNode only = join("a:1");
    Key key = Key.of(0).add(only.membership.selfId());
    MemberRow backup = runner.read(tx -> requireNonNull(tx.read(StoreMembership.MEMBERS, key)));
    only.runTasks(2);
    long before = only.membership.namespaceActivity().orElseThrow();

    runner.update(tx -> tx.put(StoreMembership.MEMBERS, key, backup));
    only.runTasks(1);
    assertThat(only.membership.namespaceActivity().orElseThrow()).isNotEqualTo(before);
  }

  @Test
  public void namespaceActivityIsUnknownBesideAnEarlierRelease() throws IOException {
    TestNameNode watcher = join("a:1");
    runner.update(
        tx ->
            tx.insert(
                StoreMembership.MEMBERS,
                Key.of(0).add(7),
                MemberRow.newBuilder().setAddress("b:1").setLeaseMillis(3_600_000).build()));
    watcher.runTasks(1);
    assertThat(watcher.membership.namespaceActivity()).isEmpty();
  }

  @Test
  public void aPausedLeaderIsReplacedFencedOffAndJoinsAgain() throws IOException {
    TestNameNode paused = join("a:1");
    TestNameNode other = join("b:1");
    long oldId = paused.membership.selfId();
    long beforeThePause = System.nanoTime();
    assertThat(paused.membership.hasHeldLeaseSince(beforeThePause)).isTrue();
    other.runTasks(ROUNDS_PER_LEASE - 1);
    assertThat(other.membership.isLeader()).isFalse();
    other.runTasks(1);
    assertThat(other.membership.isLeader()).isTrue();

    assertThat(paused.membership.isLeader()).as("what it still believes").isTrue();
    assertThatThrownBy(() -> runner.update(paused.membership::fence))
        .isInstanceOf(NotLeaderException.class);
    paused.runTasks(1);
    assertThat(paused.membership.isLeader()).isFalse();
    assertThat(paused.membership.liveIds())
        .contains(paused.membership.selfId())
        .doesNotContain(oldId);
    assertThat(paused.membership.holdsLease()).isTrue();
    assertThat(paused.membership.hasHeldLeaseSince(beforeThePause)).isFalse();
  }

  @Test
  public void aMemberThatSleptThroughAChangeOfFormatStaysOut() throws IOException {
    TestNameNode paused = join("a:1");
    join("b:1").runTasks(ROUNDS_PER_LEASE + 1);
    FutureFormat.writeTo(runner);

    assertThatThrownBy(() -> paused.runTasks(1)).hasMessageContaining("format version 3");
    assertThat(paused.membership.hasHeldLeaseSince(System.nanoTime())).isFalse();
    assertThatThrownBy(() -> join("c:1")).hasMessageContaining("format version 3");
    assertThat(runner.read(StoreMembership::members)).hasSize(1);
  }

  @Test
  public void aMemberIsJudgedByItsOwnLease() throws IOException {
    TestNameNode slow = join("a:1", Duration.ofHours(3));
    TestNameNode quick = join("b:1");
    quick.runTasks(2 * ROUNDS_PER_LEASE);
    assertThat(quick.membership.liveIds()).contains(slow.membership.selfId());
  }

  @Test
  public void aLeaderThatLeavesIsReplacedAtOnce() throws IOException {
    TestNameNode leaving = join("a:1");
    TestNameNode staying = join("b:1");
    leaving.membership.close();
    staying.runTasks(1);
    assertThat(staying.membership.isLeader()).isTrue();
    assertThat(staying.membership.liveIds()).containsExactly(staying.membership.selfId());
  }

  @Test
  public void aRestartDoesNotWaitForItsPredecessorsLease() throws IOException {
    join("a:1");
    TestNameNode restarted = join("a:1");
    assertThat(runner.read(StoreMembership::members))
        .containsExactly(new StoreMembership.Member(restarted.membership.selfId(), "a:1", true));
  }

  @Test
  public void rivalsElectOneLeaderDespiteLostCommits() throws Exception {
    store.failCommitsAtRandom(0.3);
    List<TestNameNode> nodes = new CopyOnWriteArrayList<>();
    TestThreads.runConcurrently(6, thread -> nodes.add(join("host:" + thread)));
    assertThat(nodes).filteredOn(nameNode -> nameNode.membership.isLeader()).hasSize(1);
    assertThat(runner.read(StoreMembership::members)).hasSize(6);
  }
}
