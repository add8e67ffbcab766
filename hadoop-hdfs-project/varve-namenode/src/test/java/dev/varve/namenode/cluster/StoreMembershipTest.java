package dev.varve.namenode.cluster;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.FaultyStore;
import dev.varve.dal.Threads;
import dev.varve.dal.TransactionRunner;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class StoreMembershipTest {
  private static final int TURNS_PER_LEASE = 10;

  @Rule public final TestStores stores = new TestStores();
  private FaultyStore store;
  private TransactionRunner runner;

  private record Node(StoreMembership membership, ManualChores chores) {
    void takeTurns(int turns) throws IOException {
      for (int i = 0; i < turns; i++) {
        chores.runAll();
      }
    }
  }

  @Before
  public void openStore() throws IOException {
    store = new FaultyStore(stores.open(), 1);
    runner = new TransactionRunner(store);
  }

  private Node join(String address) throws IOException {
    return join(address, Duration.ofHours(1));
  }

  private Node join(String address, Duration lease) throws IOException {
    ManualChores chores = new ManualChores();
    StoreMembership membership = StoreMembership.join(runner, address, lease);
    membership.schedule(chores);
    return new Node(membership, chores);
  }

  @Test
  public void theFirstLeadsForAsLongAsItRenews() throws IOException {
    Node first = join("a:1");
    Node second = join("b:1");
    for (int i = 0; i < 3 * TURNS_PER_LEASE; i++) {
      first.takeTurns(1);
      second.takeTurns(1);
    }
    assertThat(first.membership.isLeader()).isTrue();
    assertThat(second.membership.isLeader()).isFalse();
    assertThat(first.membership.live())
        .containsExactlyInAnyOrder(first.membership.self(), second.membership.self());
    runner.update(first.membership::fence);
    assertThatThrownBy(() -> runner.update(second.membership::fence))
        .isInstanceOf(NotLeaderException.class);
  }

  @Test
  public void aFrozenLeaderIsReplacedFencedOffAndJoinsAgain() throws IOException {
    Node frozen = join("a:1");
    Node other = join("b:1");
    long oldId = frozen.membership.self();
    long beforeTheFreeze = System.nanoTime();
    assertThat(frozen.membership.hasHeldLeaseSince(beforeTheFreeze)).isTrue();
    other.takeTurns(TURNS_PER_LEASE - 1);
    assertThat(other.membership.isLeader()).isFalse();
    other.takeTurns(1);
    assertThat(other.membership.isLeader()).isTrue();

    assertThat(frozen.membership.isLeader()).as("what it still believes").isTrue();
    assertThatThrownBy(() -> runner.update(frozen.membership::fence))
        .isInstanceOf(NotLeaderException.class);
    frozen.takeTurns(1);
    assertThat(frozen.membership.isLeader()).isFalse();
    assertThat(frozen.membership.live()).contains(frozen.membership.self()).doesNotContain(oldId);
    assertThat(frozen.membership.holdsLease()).isTrue();
    assertThat(frozen.membership.hasHeldLeaseSince(beforeTheFreeze)).isFalse();
  }

  @Test
  public void aMemberThatSleptThroughAChangeOfFormatStaysOut() throws IOException {
    Node frozen = join("a:1");
    join("b:1").takeTurns(TURNS_PER_LEASE + 1);
    FutureFormat.stamp(runner);

    assertThatThrownBy(() -> frozen.takeTurns(1)).hasMessageContaining("format version 3");
    assertThat(frozen.membership.hasHeldLeaseSince(System.nanoTime())).isFalse();
    assertThatThrownBy(() -> join("c:1")).hasMessageContaining("format version 3");
    assertThat(runner.read(StoreMembership::members)).hasSize(1);
  }

  @Test
  public void aMemberIsJudgedByItsOwnLease() throws IOException {
    Node slow = join("a:1", Duration.ofHours(3));
    Node quick = join("b:1");
    quick.takeTurns(2 * TURNS_PER_LEASE);
    assertThat(quick.membership.live()).contains(slow.membership.self());
  }

  @Test
  public void aLeaderThatLeavesIsReplacedAtOnce() throws IOException {
    Node leaving = join("a:1");
    Node staying = join("b:1");
    leaving.membership.close();
    staying.takeTurns(1);
    assertThat(staying.membership.isLeader()).isTrue();
    assertThat(staying.membership.live()).containsExactly(staying.membership.self());
  }

  @Test
  public void aRestartDoesNotWaitForItsPredecessorsLease() throws IOException {
    join("a:1");
    Node restarted = join("a:1");
    assertThat(runner.read(StoreMembership::members))
        .containsExactly(new StoreMembership.Member(restarted.membership.self(), "a:1", true));
  }

  @Test
  public void rivalsElectOneLeaderDespiteLostCommits() throws Exception {
    store.failCommitsAtRandom(0.3);
    List<Node> nodes = new CopyOnWriteArrayList<>();
    Threads.race(6, thread -> nodes.add(join("host:" + thread)));
    assertThat(nodes).filteredOn(node -> node.membership.isLeader()).hasSize(1);
    assertThat(runner.read(StoreMembership::members)).hasSize(6);
  }
}
