package dev.varve.namenode.security;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.math.LongMath;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Table;
import dev.varve.dal.Transaction;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.Membership;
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

/** One NameNode's copy of the keys that sign one kind of token. The leader rolls them. */
final class KeyRing {
  /** Keyed by the kind of token. */
  static final Table<KeyRingRow> TABLE = Table.declare(50, "key_rings", KeyRingRow.parser());

  private static final Duration REFRESH_PAUSE = Duration.ofSeconds(1);
  private static final int SECRET_BYTES = 32;
  private static final int MOST_KEYS = 1_000;
  private static final SecureRandom RANDOM = new SecureRandom();

  /**
   * How keys age.
   *
   * @param interval how long a key signs
   * @param tokenLifetime the longest that a token lives
   */
  record Terms(Duration interval, Duration tokenLifetime) {
    static Terms of(
        String intervalKey, Duration interval, String lifetimeKey, Duration tokenLifetime) {
      checkArgument(interval.toMillis() > 0, "%s must be positive", intervalKey);
      checkArgument(tokenLifetime.toMillis() > 0, "%s must be positive", lifetimeKey);
      checkArgument(
          tokenLifetime.dividedBy(interval) <= MOST_KEYS,
          "%s may be at most %s times %s",
          lifetimeKey,
          MOST_KEYS,
          intervalKey);
      return new Terms(interval, tokenLifetime);
    }

    /** Keys are dropped by this count rather than by their dates, which a step would all pass. */
    int rollsPerLifetime() {
      return (int) LongMath.divide(tokenLifetime.toMillis(), interval.toMillis(), RoundingMode.UP);
    }

    /** The spare interval covers those who go on signing until they hear of the roll. */
    long expiryIfRetiredAt(long millis) {
      return LongMath.saturatedAdd(millis, interval.plus(tokenLifetime).toMillis());
    }
  }

  private final TransactionRunner runner;
  private final Key key;
  private final Terms terms;
  private final Clock calendar;
  private volatile KeyRingRow row;

  /** Makes the first keys if no NameNode has. */
  KeyRing(TransactionRunner runner, String kind, Terms terms, Clock calendar) throws IOException {
    this.runner = runner;
    this.key = key(kind);
    this.terms = terms;
    this.calendar = calendar;
    this.row = runner.write(this::readOrCreate);
  }

  static Key key(String kind) {
    return Key.of(0).add(kind);
  }

  static Stream<SigningKey> keysOf(KeyRingRow ring) {
    return Stream.concat(
        Stream.of(ring.getCurrent(), ring.getNext()), ring.getRetiredList().stream());
  }

  void schedule(Chores chores, Membership membership) {
    chores.every(
        REFRESH_PAUSE,
        key.columns().nextText() + " keys",
        () -> {
          refresh();
          if (membership.isLeader() && isDue(row)) {
            roll(membership);
          }
        });
  }

  /** The keys as last seen. */
  KeyRingRow row() {
    return row;
  }

  /** Looks in the store for a key that this NameNode has not seen yet. */
  Optional<SigningKey> find(int id) throws IOException {
    if (keysOf(row).noneMatch(known -> known.getId() == id)) {
      refresh();
    }
    return keysOf(row).filter(known -> known.getId() == id).findAny();
  }

  private synchronized void refresh() throws IOException {
    Optional<KeyRingRow> stored =
        runner.read(tx -> Optional.ofNullable(tx.readSettled(TABLE, key)));
    // A store that has gone back in time may have lost the row.
    row = stored.isPresent() ? stored.get() : runner.write(this::readOrCreate);
  }

  private void roll(Membership membership) throws IOException {
    runner.update(
        tx -> {
          membership.fence(tx);
          KeyRingRow ring = tx.lock(TABLE, key, LockMode.EXCLUSIVE);
          if (ring != null && isDue(ring)) {
            tx.put(TABLE, key, rolled(ring));
          }
        });
    refresh();
  }

  private boolean isDue(KeyRingRow ring) {
    // Either way, or keys would not roll after the date had been set back.
    return Math.abs(calendar.millis() - ring.getRolledAt()) >= terms.interval().toMillis();
  }

  private KeyRingRow rolled(KeyRingRow ring) {
    long now = calendar.millis();
    List<SigningKey> retired = ring.getRetiredList();
    return KeyRingRow.newBuilder()
        .setRolledAt(now)
        .setCurrent(ring.getNext())
        .setNext(newKey(ring))
        .addAllRetired(
            retired.subList(Math.max(0, retired.size() - terms.rollsPerLifetime()), retired.size()))
        .addRetired(ring.getCurrent().toBuilder().setExpiresAt(terms.expiryIfRetiredAt(now)))
        .build();
  }

  private KeyRingRow readOrCreate(Transaction tx) throws IOException {
    KeyRingRow stored = tx.readSettled(TABLE, key);
    if (stored != null) {
      return stored;
    }
    KeyRingRow.Builder ring = KeyRingRow.newBuilder().setRolledAt(calendar.millis());
    ring.setCurrent(newKey(ring.build()));
    ring.setNext(newKey(ring.build()));
    tx.insert(TABLE, key, ring.build());
    return ring.build();
  }

  /** Ids are random, as a count would repeat itself in a store restored from a backup. */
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
