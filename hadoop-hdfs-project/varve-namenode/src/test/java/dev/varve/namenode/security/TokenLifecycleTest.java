package dev.varve.namenode.security;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.Key;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.TestClock;
import dev.varve.namenode.cluster.ManualPeriodicTasks;
import dev.varve.namenode.cluster.StoreMembership;
import dev.varve.namenode.cluster.TestStores;
import dev.varve.namenode.security.rows.KeyRingRow;
import dev.varve.namenode.security.rows.SigningKey;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.token.SecretManager.InvalidToken;
import org.apache.hadoop.security.token.Token;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Delegation tokens and their keys over days, on two NameNodes with one clock. */
public class TokenLifecycleTest {
  @Rule public final TestStores stores = new TestStores();

  private final TestClock clock = new TestClock();
  private final Configuration conf = new Configuration(false);
  private final ManualPeriodicTasks leaderTasks = new ManualPeriodicTasks();
  private TransactionRunner runner;
  private DelegationTokenStore leader;
  private DelegationTokenStore other;
  private Token<DelegationTokenIdentifier> token;

  @Before
  public void issueAToken() throws IOException {
    conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_DELEGATION_TOKEN_ALWAYS_USE_KEY, true);
    runner = new TransactionRunner(stores.open());
    leader = new DelegationTokenStore(conf, runner, clock);
    StoreMembership member = StoreMembership.join(runner, "a:1", Duration.ofHours(1));
    member.schedule(leaderTasks);
    leader.scheduleTasks(leaderTasks, member);
    other = new DelegationTokenStore(conf, runner, clock);
    token = issue();
  }

  @Test
  public void expiresUnlessRenewed() throws IOException {
    pass(Duration.ofHours(23));
    verify(token);
    pass(Duration.ofHours(2));
    assertExpired();
  }

  @Test
  public void outlivesTheRollsOfItsKeyButNotItsWeek() throws IOException {
    DelegationTokenIdentifier id = token.decodeIdentifier();
    Set<Integer> keysUsed = new HashSet<>();
    for (int halfDays = 0; halfDays < 14; halfDays++) {
      pass(Duration.ofHours(12));
      assertThat(other.renew(id)).isLessThanOrEqualTo(id.getMaxDate());
      verify(token);
      Token<DelegationTokenIdentifier> fresh = issue();
      verify(fresh); // The other NameNode has not looked at the keys since it started.
      keysUsed.add(fresh.decodeIdentifier().getMasterKeyId());
    }
    assertThat(keysUsed).hasSize(8);
    pass(Duration.ofMillis(1));
    assertExpired();
  }

  @Test
  public void leavesNothingBehind() throws IOException {
    for (int day = 0; day < 20; day++) {
      pass(Duration.ofDays(1));
    }
    Token<DelegationTokenIdentifier> alive = issue();
    leader.removeExpiredTokens();
    List<Key> rows = new ArrayList<>();
    runner.forEachRow(DelegationTokenStore.TABLE, row -> rows.add(row.key()));
    assertThat(rows).containsExactly(DelegationTokenStore.keyOf(alive.decodeIdentifier()));
    KeyRingRow ring =
        runner.read(tx -> tx.read(KeyRing.TABLE, KeyRing.rowKey(DelegationTokenStore.KIND)));
    assertThat(ring.getRetiredList())
        .hasSize(8)
        .extracting(SigningKey::getId)
        .doesNotContain(token.decodeIdentifier().getMasterKeyId());
  }

  @Test
  public void outlivesADateThatWasWrongForAWhile() throws IOException {
    pass(Duration.ofDays(1).minusMinutes(1));
    other.renew(token.decodeIdentifier());
    pass(Duration.ofMinutes(2)); // Its key is retired.

    clock.advance(Duration.ofDays(365));
    leaderTasks.run(DelegationTokenStore.KIND + " keys");
    pass(Duration.ofDays(-2 * 365));
    other.renew(token.decodeIdentifier());
    pass(Duration.ofDays(365));

    leader.verifyToken(token.decodeIdentifier(), token.getPassword());
  }

  @Test
  public void keysGoOnRollingAfterTheDateIsSetBack() throws IOException {
    pass(Duration.ofDays(365));
    pass(Duration.ofDays(-365));
    int before = issue().decodeIdentifier().getMasterKeyId();
    pass(Duration.ofDays(1));

    assertThat(issue().decodeIdentifier().getMasterKeyId()).isNotEqualTo(before);
  }

  @Test
  public void oneWithoutAnOwnerIsMerelyInvalid() {
    assertThatThrownBy(() -> other.verifyToken(new DelegationTokenIdentifier(), new byte[0]))
        .isInstanceOf(InvalidToken.class)
        .hasMessageContaining("can't be found");
  }

  @Test
  public void settingsThatWouldPileUpKeysAreRefused() {
    String key = DFSConfigKeys.DFS_NAMENODE_DELEGATION_KEY_UPDATE_INTERVAL_KEY;
    conf.setLong(key, 1_000);
    assertThatThrownBy(() -> new DelegationTokenStore(conf, runner, clock))
        .isInstanceOf(IllegalArgumentException.class)
        .hasMessageContaining("at most 1000 times " + key);
  }

  private void assertExpired() {
    assertThatThrownBy(() -> verify(token))
        .isInstanceOf(InvalidToken.class)
        .hasMessageContaining("is expired");
    assertThatThrownBy(() -> other.renew(token.decodeIdentifier()))
        .isInstanceOf(InvalidToken.class);
  }

  private Token<DelegationTokenIdentifier> issue() throws IOException {
    return leader.issue(new DelegationTokenIdentifier(new Text("alice"), null, null));
  }

  private void verify(Token<DelegationTokenIdentifier> shown) throws IOException {
    other.verifyToken(shown.decodeIdentifier(), shown.getPassword());
  }

  private void pass(Duration time) throws IOException {
    clock.advance(time);
    leaderTasks.runAll();
  }
}
