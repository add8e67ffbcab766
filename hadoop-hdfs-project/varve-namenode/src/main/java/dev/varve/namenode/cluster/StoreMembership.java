package dev.varve.namenode.cluster;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Maps;
import dev.varve.dal.Backoff;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.Row;
import dev.varve.dal.StoreLimits;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Visibility;
import java.io.Closeable;
import java.io.IOException;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicLong;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Membership and leader election through NameNode leases in the store. Each NameNode keeps raising
 * a counter in its own row, and removes the rows whose counters have stopped. A NameNode that finds
 * that the leader has no row makes itself the leader.
 *
 * <p>No clocks are compared. A NameNode measures another's silence by counting its own successful
 * polls, so neither a pause of its own nor an outage of the store makes the others seem dead.
 */
public final class StoreMembership implements Membership, Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(StoreMembership.class);

  private static final Table<LeaderRow> LEADER = Table.declare(1, "leader", LeaderRow.parser());
  static final Table<MemberRow> MEMBERS = Table.declare(2, "members", MemberRow.parser());
  private static final Key LEADER_KEY = Key.of(0);
  private static final int RENEWALS_PER_LEASE = 10;

  /** A NameNode that holds a NameNode lease, and the address at which clients reach it. */
  public record Member(long id, String address, boolean isLeader) {}

  private record ClusterView(Map<Long, MemberRow> members, LeaderRow leader) {}

  /** A member's last seen count of renewals, and for how many polls it has not changed. */
  private record RenewalWatch(long renewals, int unchangedPolls) {}

  private final TransactionRunner runner;
  private final String address;
  private final Duration leaseDuration;
  private final Duration renewInterval;
  private final Map<Long, RenewalWatch> renewalWatches = new HashMap<>();
  private final AtomicLong ownWrites = new AtomicLong(1);
  private final AtomicLong othersActivity = new AtomicLong();
  private Map<Long, Long> othersWrites = Map.of();

  /** The count of renewals that this member last read from its own row. */
  private volatile long renewals;

  private volatile long self;
  private volatile long renewedAtNanos;
  private volatile long heldSinceNanos = System.nanoTime();
  private volatile ClusterView view = new ClusterView(Map.of(), LeaderRow.getDefaultInstance());

  private StoreMembership(TransactionRunner runner, String address, Duration leaseDuration) {
    this.runner = runner;
    this.address = address;
    this.leaseDuration = leaseDuration;
    this.renewInterval = leaseDuration.dividedBy(RENEWALS_PER_LEASE);
  }

  /**
   * Joins the cluster, and becomes the leader if there is none. The caller has found the address
   * free, so an earlier member with the same address is dead, and is removed at once.
   */
  public static StoreMembership join(
      TransactionRunner runner, String address, Duration leaseDuration) throws IOException {
    StoreMembership membership = new StoreMembership(runner, address, leaseDuration);
    for (var member : runner.read(StoreMembership::readView).members().entrySet()) {
      if (member.getValue().getAddress().equals(address)) {
        membership.remove(member.getKey(), member.getValue());
      }
    }
    membership.register();
    membership.checkMembers();
    return membership;
  }

  /** Two tasks, so that waiting for a hung member's row lock never delays a renewal. */
  public void schedule(PeriodicTasks tasks) {
    tasks.schedule(renewInterval, "lease renewal", this::renew);
    tasks.schedule(renewInterval, "leader election", this::checkMembers);
  }

  /** Lists the NameNodes that hold a NameNode lease. The caller need not be a member. */
  public static List<Member> members(Transaction tx) throws IOException {
    ClusterView seen = readView(tx);
    return seen.members().entrySet().stream()
        .map(
            member ->
                new Member(
                    member.getKey(),
                    member.getValue().getAddress(),
                    member.getKey() == seen.leader().getMember()))
        .sorted(Comparator.comparing(Member::address))
        .toList();
  }

  /** The rows of all members except {@code self}, by member id. */
  static Map<Long, MemberRow> readOtherMembers(Transaction tx, long self) throws IOException {
    return Maps.filterKeys(readMemberRows(tx, Visibility.COMMITTED), id -> id != self);
  }

  /**
   * The address of any NameNode that is seen to renew its NameNode lease. Waits for at most half
   * the lease's duration.
   */
  public static Optional<String> findRunning(TransactionRunner runner) throws IOException {
    Map<Long, MemberRow> before = runner.read(StoreMembership::readView).members();
    long leaseDuration =
        before.values().stream().mapToLong(MemberRow::getLeaseMillis).max().orElse(0);
    Backoff backoff = new Backoff();
    while (!backoff.hasElapsed(Duration.ofMillis(leaseDuration / 2))) {
      backoff.pause();
      for (var member : runner.read(StoreMembership::readView).members().entrySet()) {
        if (!Objects.equals(member.getValue(), before.get(member.getKey()))) {
          return Optional.of(member.getValue().getAddress());
        }
      }
    }
    return Optional.empty();
  }

  /**
   * Renews the NameNode lease, or rejoins if it expired during start-up. Call it just before the
   * periodic tasks start and the servers accept calls. Until then nothing renews the lease, so a
   * NameNode that hangs in start-up loses the leadership. An expiry before this point makes no call
   * stale, since none has come in yet.
   */
  public void finishJoining() throws IOException {
    renew();
    checkMembers();
    if (!holdsLease()) {
      renew();
    }
    heldSinceNanos = System.nanoTime();
  }

  @Override
  public long selfId() {
    return self;
  }

  @Override
  public Set<Long> liveIds() {
    return view.members().keySet();
  }

  @Override
  public boolean isLeader() {
    return view.leader().getMember() == self && holdsLease();
  }

  /**
   * Whether the NameNode lease was renewed within its duration, which also shows that the store can
   * be written.
   */
  public boolean holdsLease() {
    return System.nanoTime() - renewedAtNanos < leaseDuration.toNanos();
  }

  /**
   * Whether the NameNode lease has been held without a break since the given {@link
   * System#nanoTime}. After an expiry, the lease counts as held again only one renewal interval
   * after it was regained. A process that resumes from a long pause needs that time to read, and so
   * reject, the requests that piled up meanwhile.
   */
  public boolean hasHeldLeaseSince(long nanos) {
    return holdsLease() && nanos - heldSinceNanos >= 0;
  }

  @Override
  public void recordNamespaceWrite() {
    ownWrites.incrementAndGet();
  }

  @Override
  public OptionalLong namespaceActivity() {
    return holdsLease()
            && view.members().values().stream().allMatch(member -> member.getNamespaceWrites() > 0)
        ? OptionalLong.of(ownWrites.get() + othersActivity.get())
        : OptionalLong.empty();
  }

  @Override
  public void fence(Transaction tx) throws IOException {
    LeaderRow believed = view.leader();
    tx.lockOrRestart(List.of(LockRequest.on(LEADER, LEADER_KEY, LockMode.SHARED)));
    if (believed.getMember() != self
        || !Objects.equals(believed, tx.getLocked(LEADER, LEADER_KEY))) {
      throw new NotLeaderException();
    }
  }

  /**
   * Gives up the NameNode lease, so that the others need not wait for it to expire. Stop the
   * periodic tasks first.
   */
  @Override
  public void close() throws IOException {
    view = new ClusterView(Map.of(), LeaderRow.getDefaultInstance());
    runner.update(tx -> tx.delete(MEMBERS, keyOf(self)));
  }

  private void register() throws IOException {
    long id = ThreadLocalRandom.current().nextLong(1, Long.MAX_VALUE);
    MemberRow row =
        MemberRow.newBuilder()
            .setAddress(address)
            .setLeaseMillis(leaseDuration.toMillis())
            .setNewestFormat(FormatVersion.NEWEST)
            .setKeepsClusterTime(true)
            .setNamespaceWrites(ownWrites.get())
            .build();
    long startedAt = System.nanoTime();
    runner.update(
        tx -> {
          FileSystemIdentity.checkAndLockFormat(tx);
          if (tx.readSettled(MEMBERS, keyOf(id)) == null) {
            tx.insert(MEMBERS, keyOf(id), row);
          }
        });
    self = id;
    renewals = 0;
    renewedAtNanos = startedAt;
  }

  private void renew() throws IOException {
    Key key = keyOf(self);
    long startedAt = System.nanoTime();
    boolean renewed =
        runner.write(
            tx -> {
              MemberRow row = tx.lock(MEMBERS, key, LockMode.EXCLUSIVE);
              if (row != null) {
                if (row.getRenewals() < renewals) {
                  // The store has been restored from a backup, and the namespace with it.
                  recordNamespaceWrite();
                }
                renewals = row.getRenewals();
                tx.put(
                    MEMBERS,
                    key,
                    row.toBuilder()
                        .setRenewals(row.getRenewals() + 1)
                        .setNamespaceWrites(ownWrites.get())
                        .build());
              }
              return row != null;
            });
    if (!renewed || !holdsLease()) {
      heldSinceNanos = System.nanoTime() + renewInterval.toNanos();
    }
    if (renewed) {
      renewedAtNanos = startedAt;
    } else {
      LOG.warn("This NameNode was taken for dead, and joins again as a new member");
      register();
    }
  }

  private void checkMembers() throws IOException {
    ClusterView seen = runner.read(StoreMembership::readView);
    view = seen;
    noteOthersActivity(seen);
    renewalWatches.keySet().retainAll(seen.members().keySet());
    for (var member : seen.members().entrySet()) {
      if (member.getKey() != self && hasExpired(member.getKey(), member.getValue())) {
        LOG.warn("The lease of NameNode {} has run out", member.getValue().getAddress());
        remove(member.getKey(), member.getValue());
        view = runner.read(StoreMembership::readView);
      }
    }
    if (!liveIds().contains(view.leader().getMember())) {
      runner.update(this::tryBecomeLeader);
      view = runner.read(StoreMembership::readView);
      if (isLeader()) {
        LOG.info("NameNode {} leads in term {}", address, view.leader().getTerm());
      }
    }
  }

  /** A NameNode's going counts too, since it may not have published its last writes. */
  private void noteOthersActivity(ClusterView seen) {
    // Its own id stays in, because others may have come and gone while it was taken for dead.
    Map<Long, Long> writes = new HashMap<>();
    seen.members().forEach((id, row) -> writes.put(id, id == self ? 0L : row.getNamespaceWrites()));

    if (!writes.equals(othersWrites)) {
      othersWrites = writes;
      othersActivity.incrementAndGet();
    }
  }

  private boolean hasExpired(long id, MemberRow row) {
    RenewalWatch before = renewalWatches.get(id);
    int unchangedPolls =
        before != null && before.renewals() == row.getRenewals() ? before.unchangedPolls() + 1 : 0;
    renewalWatches.put(id, new RenewalWatch(row.getRenewals(), unchangedPolls));
    return renewInterval.multipliedBy(unchangedPolls).toMillis() >= row.getLeaseMillis();
  }

  private void remove(long id, MemberRow seen) throws IOException {
    runner.update(
        tx -> {
          if (Objects.equals(seen, tx.lock(MEMBERS, keyOf(id), LockMode.EXCLUSIVE))) {
            tx.delete(MEMBERS, keyOf(id));
          }
        });
  }

  private void tryBecomeLeader(Transaction tx) throws IOException {
    long candidate = self;
    LeaderRow leader = tx.lock(LEADER, LEADER_KEY, LockMode.EXCLUSIVE);
    if (tx.readSettled(MEMBERS, keyOf(candidate)) == null) {
      return;
    }
    LeaderRow.Builder elected = LeaderRow.newBuilder().setMember(candidate);
    if (leader == null) {
      tx.insert(LEADER, LEADER_KEY, elected.setTerm(1).build());
    } else if (tx.readSettled(MEMBERS, keyOf(leader.getMember())) == null) {
      tx.put(LEADER, LEADER_KEY, elected.setTerm(leader.getTerm() + 1).build());
    }
  }

  private static ClusterView readView(Transaction tx) throws IOException {
    return new ClusterView(
        readMemberRows(tx, Visibility.COMMITTED),
        Objects.requireNonNullElse(tx.read(LEADER, LEADER_KEY), LeaderRow.getDefaultInstance()));
  }

  static Map<Long, MemberRow> readMemberRows(Transaction tx, Visibility visibility)
      throws IOException {
    ImmutableMap.Builder<Long, MemberRow> members = ImmutableMap.builder();
    KeyRange all = KeyRange.prefix(Key.of(0), StoreLimits.MAX_SCAN_ROWS);
    for (Row<MemberRow> row : tx.scanAll(MEMBERS, List.of(all), visibility).get(0)) {
      members.put(row.key().columns().nextLong(), row.value());
    }
    return members.buildOrThrow();
  }

  private static Key keyOf(long id) {
    return Key.of(0).add(id);
  }
}
