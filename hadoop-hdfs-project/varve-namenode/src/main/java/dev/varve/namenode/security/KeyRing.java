package dev.varve.namenode.security;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.math.LongMath;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.security.rows.KeyRingRow;
import dev.varve.namenode.security.rows.SigningKey;
import java.io.IOException;
import java.math.RoundingMode;
import java.security.SecureRandom;
import java.time.Clock;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The secret keys that sign one kind of token. They are one row in the store, which each NameNode
 * caches and re-reads every second. The leader rolls the keys.
 */
final class KeyRing {
  /** Keyed by the kind of token. */
  static final Table<KeyRingRow> TABLE = Table.declare(50, "key_rings", KeyRingRow.parser());

  private static final Duration REFRESH_INTERVAL = Duration.ofSeconds(1);
  private static final int SECRET_BYTES = 32;
  private static final int MAX_KEYS = 1_000;
  private static final SecureRandom RANDOM = new SecureRandom();

  /**
   * How often keys roll, and how long a retired key is needed.
   *
   * @param interval the time between rolls, during which one key signs
   * @param tokenLifetime the maximum lifetime of a token
   */
  record RollPolicy(Duration interval, Duration tokenLifetime) {
    static RollPolicy of(
        String intervalKey, Duration interval, String lifetimeKey, Duration tokenLifetime) {
      checkArgument(interval.toMillis() > 0, "%s must be positive", intervalKey);
      checkArgument(tokenLifetime.toMillis() > 0, "%s must be positive", lifetimeKey);
      checkArgument(
          tokenLifetime.dividedBy(interval) <= MAX_KEYS,
          "%s may be at most %s times %s",
          lifetimeKey,
          MAX_KEYS,
          intervalKey);
      return new RollPolicy(interval, tokenLifetime);
    }

    /**
     * How many rolls a token can live through. Retired keys are dropped by this count and not by
     * their expiry dates, because a jump of the date could expire them all at once.
     */
    int rollsPerLifetime() {
      return (int) LongMath.divide(tokenLifetime.toMillis(), interval.toMillis(), RoundingMode.UP);
    }

    /**
     * When a key expires if it is retired at the given date. The extra interval allows for
     * NameNodes and balancers that go on signing with the key until they hear of the roll.
     */
    long expiryIfRetiredAt(long millis) {
      return LongMath.saturatedAdd(millis, interval.plus(tokenLifetime).toMillis());
    }
  }

  private final TransactionRunner runner;
  private final Key rowKey;
  private final RollPolicy rollPolicy;
  private final Clock calendar;
  private volatile KeyRingRow row;

  /** Loads the keys, and creates the first ones if no NameNode has done so. */
  KeyRing(TransactionRunner runner, String kind, RollPolicy rollPolicy, Clock calendar)
      throws IOException {
    this.runner = runner;
    this.rowKey = rowKey(kind);
    this.rollPolicy = rollPolicy;
    this.calendar = calendar;
    this.row = runner.write(this::readOrCreate);
  }

  static Key rowKey(String kind) {
    return Key.of(0).add(kind);
  }

  static Stream<SigningKey> keysOf(KeyRingRow ring) {
    return Stream.concat(
        Stream.of(ring.getCurrent(), ring.getNext()), ring.getRetiredList().stream());
  }

  void scheduleKeyRolling(PeriodicTasks tasks, Membership membership) {
    tasks.schedule(
        REFRESH_INTERVAL,
        rowKey.columns().nextText() + " keys",
        () -> {
          refresh();
          if (membership.isLeader() && isRollDue(row)) {
            roll(membership);
          }
        });
  }

  /** The keys as last seen. */
  KeyRingRow row() {
    return row;
  }

  /** Finds a key by its id. If the cached row lacks it, reads the row again. */
  Optional<SigningKey> find(int id) throws IOException {
    if (keysOf(row).noneMatch(known -> known.getId() == id)) {
      refresh();
    }
    return keysOf(row).filter(known -> known.getId() == id).findAny();
  }

  private synchronized void refresh() throws IOException {
    Optional<KeyRingRow> stored =
        runner.read(tx -> Optional.ofNullable(tx.readSettled(TABLE, rowKey)));
    // The row may be missing after a restore from a backup, or after commits were lost.
    row = stored.isPresent() ? stored.get() : runner.write(this::readOrCreate);
  }

  private void roll(Membership membership) throws IOException {
    runner.update(
        tx -> {
          membership.fence(tx);
          KeyRingRow ring = tx.lock(TABLE, rowKey, LockMode.EXCLUSIVE);
          if (ring != null && isRollDue(ring)) {
            tx.put(TABLE, rowKey, withRolledKeys(ring));
          }
        });
    refresh();
  }

  private boolean isRollDue(KeyRingRow ring) {
    // The absolute difference, or keys would stop rolling after the date had been set back.
    return Math.abs(calendar.millis() - ring.getRolledAt()) >= rollPolicy.interval().toMillis();
  }

  private KeyRingRow withRolledKeys(KeyRingRow ring) {
    long now = calendar.millis();
    List<SigningKey> retired = ring.getRetiredList();
    return KeyRingRow.newBuilder()
        .setRolledAt(now)
        .setCurrent(ring.getNext())
        .setNext(newKey(ring))
        .addAllRetired(
            retired.subList(
                Math.max(0, retired.size() - rollPolicy.rollsPerLifetime()), retired.size()))
        .addRetired(ring.getCurrent().toBuilder().setExpiresAt(rollPolicy.expiryIfRetiredAt(now)))
        .build();
  }

  private KeyRingRow readOrCreate(Transaction tx) throws IOException {
    KeyRingRow stored = tx.readSettled(TABLE, rowKey);
    if (stored != null) {
      return stored;
    }
    KeyRingRow.Builder ring = KeyRingRow.newBuilder().setRolledAt(calendar.millis());
    ring.setCurrent(newKey(ring.build()));
    ring.setNext(newKey(ring.build()));
    tx.insert(TABLE, rowKey, ring.build());
    return ring.build();
  }

  /** Key ids are random, because a counter would repeat ids after a restore from a backup. */
  private static SigningKey newKey(KeyRingRow ring) {
    Set<Integer> taken = keysOf(ring).map(SigningKey::getId).collect(Collectors.toSet());
    int id;
    do {
      id = RANDOM.nextInt(Integer.MAX_VALUE);
    } while (taken.contains(id));
    byte[] secret = new byte[SECRET_BYTES];
    RANDOM.nextBytes(secret);
    return SigningKey.newBuilder().setId(id).setSecret(ByteString.copyFrom(secret)).build();
  }
}
