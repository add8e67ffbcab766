package dev.varve.namenode.security;

import static com.google.common.base.Preconditions.checkArgument;
import static java.util.Objects.requireNonNull;

import com.google.common.base.CharMatcher;
import com.google.common.hash.HashCode;
import com.google.common.hash.Hashing;
import com.google.common.math.LongMath;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.security.rows.SigningKey;
import dev.varve.namenode.security.rows.TokenRow;
import java.io.IOException;
import java.security.MessageDigest;
import java.time.Clock;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.hdfs.server.common.TokenVerifier;
import org.apache.hadoop.ipc.StandbyException;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.SecretManager;
import org.apache.hadoop.security.token.SecretManager.InvalidToken;
import org.apache.hadoop.security.token.Token;
import org.apache.hadoop.security.token.TokenIdentifier;
import org.jspecify.annotations.Nullable;

/**
 * The secret manager for delegation tokens. A token is valid while it has an unexpired row in the
 * store. No NameNode caches tokens, so a renewal or cancellation takes effect on all of them at
 * once.
 */
public final class DelegationTokenStore extends SecretManager<DelegationTokenIdentifier>
    implements TokenVerifier<DelegationTokenIdentifier> {
  static final String KIND = "delegation token";

  /** Keyed by the digest of the token's identifier. */
  static final Table<TokenRow> TABLE = Table.declare(51, "delegation_tokens", TokenRow.parser());

  private static final Duration REMOVER_SCAN_INTERVAL = Duration.ofHours(1);

  private final TransactionRunner runner;
  private final ClusterTime time;
  private final long maxLifetime;
  private final long renewInterval;
  private final @Nullable KeyRing ring;

  DelegationTokenStore(Configuration conf, TransactionRunner runner, Clock clock)
      throws IOException {
    this.runner = runner;
    this.time = ClusterTime.of(clock);
    String intervalKey = DFSConfigKeys.DFS_NAMENODE_DELEGATION_KEY_UPDATE_INTERVAL_KEY;
    String lifetimeKey = DFSConfigKeys.DFS_NAMENODE_DELEGATION_TOKEN_MAX_LIFETIME_KEY;
    String renewalKey = DFSConfigKeys.DFS_NAMENODE_DELEGATION_TOKEN_RENEW_INTERVAL_KEY;
    long interval =
        conf.getLong(
            intervalKey, DFSConfigKeys.DFS_NAMENODE_DELEGATION_KEY_UPDATE_INTERVAL_DEFAULT);
    maxLifetime =
        conf.getLong(lifetimeKey, DFSConfigKeys.DFS_NAMENODE_DELEGATION_TOKEN_MAX_LIFETIME_DEFAULT);
    renewInterval =
        conf.getLong(
            renewalKey, DFSConfigKeys.DFS_NAMENODE_DELEGATION_TOKEN_RENEW_INTERVAL_DEFAULT);
    checkArgument(renewInterval > 0, "%s must be positive", renewalKey);
    KeyRing.RollPolicy rollPolicy =
        KeyRing.RollPolicy.of(
            intervalKey, Duration.ofMillis(interval), lifetimeKey, Duration.ofMillis(maxLifetime));
    boolean enabled =
        KerberosLogin.isEnabled(conf)
            || conf.getBoolean(DFSConfigKeys.DFS_NAMENODE_DELEGATION_TOKEN_ALWAYS_USE_KEY, false);
    ring = enabled ? new KeyRing(runner, KIND, rollPolicy, time.calendar()) : null;
  }

  public boolean isEnabled() {
    return ring != null;
  }

  void scheduleTasks(PeriodicTasks tasks, Membership membership) {
    if (ring != null) {
      ring.scheduleKeyRolling(tasks, membership);
      tasks.scheduleOnLeader(REMOVER_SCAN_INTERVAL, "forget tokens", this::removeExpiredTokens);
    }
  }

  /**
   * Issues a token. The identifier must have its owner, renewer and real user; this sets the rest.
   */
  Token<DelegationTokenIdentifier> issue(DelegationTokenIdentifier id) throws IOException {
    long now = time.calendar().millis();
    id.setIssueDate(now);
    id.setMaxDate(LongMath.saturatedAdd(now, maxLifetime));
    id.setSequenceNumber(ThreadLocalRandom.current().nextInt(Integer.MAX_VALUE));
    Token<DelegationTokenIdentifier> token = new Token<>(id, this);
    runner.update(tx -> tx.put(TABLE, keyOf(id), renewedRow(id)));
    return token;
  }

  /** Renews the token, and returns its new expiry date. */
  long renew(DelegationTokenIdentifier id) throws IOException {
    return runner.write(
        tx -> {
          TokenRow old = tx.lock(TABLE, keyOf(id), LockMode.EXCLUSIVE);
          checkToken(id, old);
          // A renewal never shortens the token's life, even if the date has been set back.
          long expiry = Math.max(requireNonNull(old).getExpiresAt(), renewedRow(id).getExpiresAt());
          tx.put(TABLE, keyOf(id), old.toBuilder().setExpiresAt(expiry).build());
          return expiry;
        });
  }

  void cancel(DelegationTokenIdentifier id) throws IOException {
    // A retry after a commit of unknown outcome may find that this same call has deleted the row.
    AtomicBoolean seen = new AtomicBoolean();
    runner.update(
        tx -> {
          if (tx.lock(TABLE, keyOf(id), LockMode.EXCLUSIVE) != null) {
            seen.set(true);
            tx.delete(TABLE, keyOf(id));
          }
        });
    if (!seen.get()) {
      throw tokenNotFound(id);
    }
  }

  /**
   * Fails if the token that authenticated the user's connection has since expired or been
   * cancelled.
   */
  public void checkUserTokens(UserGroupInformation user) throws IOException {
    for (TokenIdentifier id : user.getTokenIdentifiers()) {
      if (id instanceof DelegationTokenIdentifier delegation) {
        checkToken(delegation);
      }
    }
  }

  @Override
  public void verifyToken(DelegationTokenIdentifier id, byte[] password) throws IOException {
    if (!MessageDigest.isEqual(password, retriableRetrievePassword(id))) {
      throw new InvalidToken(describe(id) + " is invalid, password doesn't match");
    }
  }

  /**
   * A store failure becomes a {@link StandbyException}, so that the client fails over to another
   * NameNode rather than give up on its token.
   */
  @Override
  public byte[] retriableRetrievePassword(DelegationTokenIdentifier id) throws IOException {
    try {
      checkToken(id);
      return sign(
          id, requireNonNull(ring).find(id.getMasterKeyId()).orElseThrow(() -> tokenNotFound(id)));
    } catch (StoreException e) {
      throw new StandbyException("This NameNode cannot check tokens now: " + e.getMessage());
    }
  }

  @Override
  public byte[] retrievePassword(DelegationTokenIdentifier id) throws InvalidToken {
    try {
      return retriableRetrievePassword(id);
    } catch (InvalidToken e) {
      throw e;
    } catch (IOException e) {
      InvalidToken undecided = new InvalidToken(e.getMessage());
      undecided.initCause(e);
      throw undecided;
    }
  }

  @Override
  public DelegationTokenIdentifier createIdentifier() {
    return new DelegationTokenIdentifier();
  }

  @Override
  protected byte[] createPassword(DelegationTokenIdentifier id) {
    SigningKey key = requireNonNull(ring).row().getCurrent();
    id.setMasterKeyId(key.getId());
    return sign(id, key);
  }

  /**
   * Deletes the rows of long-expired tokens. An expired token cannot be renewed, so its row need
   * not be read again under a lock.
   */
  void removeExpiredTokens() throws IOException {
    // The margin allows for a renewal that another NameNode has just made, and for a wrong date.
    long before =
        time.dateBefore(
            Duration.ofMillis(Math.max(REMOVER_SCAN_INTERVAL.toMillis(), renewInterval)));
    runner.deleteMatching(TABLE, token -> token.getExpiresAt() < before);
  }

  private void checkToken(DelegationTokenIdentifier id) throws IOException {
    if (!isEnabled()) {
      throw tokenNotFound(id);
    }
    checkToken(id, runner.read(tx -> Optional.ofNullable(tx.read(TABLE, keyOf(id)))).orElse(null));
  }

  private void checkToken(DelegationTokenIdentifier id, @Nullable TokenRow row)
      throws InvalidToken {
    if (row == null) {
      throw tokenNotFound(id);
    }
    if (row.getExpiresAt() < time.calendar().millis()) {
      throw new InvalidToken(
          describe(id) + " is expired since " + Instant.ofEpochMilli(row.getExpiresAt()));
    }
  }

  private TokenRow renewedRow(DelegationTokenIdentifier id) {
    long expiry = LongMath.saturatedAdd(time.calendar().millis(), renewInterval);
    return TokenRow.newBuilder().setExpiresAt(Math.min(expiry, id.getMaxDate())).build();
  }

  private static byte[] sign(DelegationTokenIdentifier id, SigningKey key) {
    return createPassword(id.getBytes(), createSecretKey(key.getSecret().toByteArray()));
  }

  static Key keyOf(DelegationTokenIdentifier id) {
    HashCode digest = Hashing.sha256().hashBytes(id.getBytes());
    return Key.of(digest.asLong()).add(ByteString.copyFrom(digest.asBytes()));
  }

  private static InvalidToken tokenNotFound(DelegationTokenIdentifier id) {
    return new InvalidToken(
        describe(id) + " can't be found: it was cancelled, has expired or was never issued");
  }

  /**
   * Describes a token for logs and errors. The names in it come from the client unchecked, and
   * Hadoop's own description throws on some of them.
   */
  static String describe(DelegationTokenIdentifier id) {
    String text =
        "Token %d for '%s' with renewer '%s'"
            .formatted(id.getSequenceNumber(), id.getOwner(), id.getRenewer());
    return CharMatcher.javaIsoControl().replaceFrom(text, ' ');
  }
}
