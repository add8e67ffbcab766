package dev.varve.namenode.security;

import static java.util.Objects.requireNonNull;

import com.google.common.math.LongMath;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.ClusterTime;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.security.rows.KeyRingRow;
import dev.varve.namenode.security.rows.SigningKey;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.time.Clock;
import java.time.Duration;
import java.util.EnumSet;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.security.token.block.BlockKey;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenSecretManager;
import org.apache.hadoop.hdfs.security.token.block.DataEncryptionKey;
import org.apache.hadoop.hdfs.security.token.block.ExportedBlockKeys;
import org.jspecify.annotations.Nullable;

/**
 * Issues block access tokens and exports their keys, if block tokens are enabled. Hadoop's {@link
 * BlockTokenSecretManager} does the signing, with keys that all NameNodes share through a {@link
 * KeyRing}.
 */
public final class BlockTokenIssuer {
  static final String KIND = "block token";

  /** A secret manager loaded with the keys of one version of the key ring's row. */
  private record Signer(KeyRingRow row, ExportedBlockKeys keys, BlockTokenSecretManager manager) {}

  /**
   * Hadoop's secret manager, except that a token's expiry does not come from the machine's clock.
   */
  private final class ClusterTimeSecretManager extends BlockTokenSecretManager {
    /** Uses Hadoop's constructor for DataNodes, so the manager generates no keys of its own. */
    ClusterTimeSecretManager(long interval, long lifetime) {
      super(
          interval,
          lifetime,
          blockPoolId,
          conf.get(DFSConfigKeys.DFS_DATA_ENCRYPTION_ALGORITHM_KEY),
          conf.getBoolean(DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_PROTOBUF_ENABLE, false));
    }

    @Override
    protected byte[] createPassword(BlockTokenIdentifier id) {
      // Take the later of cluster time and the date. DataNodes check expiry by their own clocks, so
      // a date that has been set back would shut every client out. A token whose expiry is too late
      // still stops working when its key expires.
      long now = Math.max(clock.millis(), ClusterTime.of(clock).calendar().millis());
      BlockKey key = getCurrentKey();
      id.setExpiryDate(LongMath.saturatedAdd(now, rollPolicy.tokenLifetime().toMillis()));
      id.setKeyId(key.getKeyId());
      return createPassword(id.getBytes(), key.getKey());
    }
  }

  private final Configuration conf;
  private final String blockPoolId;
  private final Clock clock;
  private final KeyRing.RollPolicy rollPolicy;
  private final @Nullable KeyRing ring;
  private final boolean encryptDataTransfer;
  private volatile @Nullable Signer signer;

  public BlockTokenIssuer(
      Configuration conf, TransactionRunner runner, String blockPoolId, Clock clock)
      throws IOException {
    this.conf = conf;
    this.blockPoolId = blockPoolId;
    this.clock = clock;
    String intervalKey = DFSConfigKeys.DFS_BLOCK_ACCESS_KEY_UPDATE_INTERVAL_KEY;
    String lifetimeKey = DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_LIFETIME_KEY;
    rollPolicy =
        KeyRing.RollPolicy.of(
            intervalKey,
            Duration.ofMinutes(
                conf.getLong(
                    intervalKey, DFSConfigKeys.DFS_BLOCK_ACCESS_KEY_UPDATE_INTERVAL_DEFAULT)),
            lifetimeKey,
            Duration.ofMinutes(
                conf.getLong(lifetimeKey, DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_LIFETIME_DEFAULT)));
    encryptDataTransfer = conf.getBoolean(DFSConfigKeys.DFS_ENCRYPT_DATA_TRANSFER_KEY, false);
    ring =
        isEnabled(conf)
            ? new KeyRing(runner, KIND, rollPolicy, ClusterTime.of(clock).calendar())
            : null;
  }

  static boolean isEnabled(Configuration conf) {
    return conf.getBoolean(DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_ENABLE_KEY, false);
  }

  public boolean isEnabled() {
    return ring != null;
  }

  public void scheduleKeyRolling(PeriodicTasks tasks, Membership membership) {
    if (ring != null) {
      ring.scheduleKeyRolling(tasks, membership);
    }
  }

  /**
   * If block tokens are enabled, sets a token on the block that grants the access to the current
   * call's user.
   */
  public void setBlockToken(LocatedBlock block, AccessMode access) throws IOException {
    if (isEnabled()) {
      block.setBlockToken(
          signer()
              .manager()
              .generateToken(
                  SuperuserChecker.getRemoteUser().getShortUserName(),
                  block.getBlock(),
                  EnumSet.of(access),
                  block.getStorageTypes(),
                  block.getStorageIDs()));
    }
  }

  /** The secret block keys, for DataNodes and balancers. */
  public ExportedBlockKeys exportKeys() {
    return isEnabled() ? signer().keys() : ExportedBlockKeys.DUMMY_KEYS;
  }

  /**
   * A key for a client's data transfer with DataNodes; null unless block tokens and data transfer
   * encryption are both enabled.
   */
  public @Nullable DataEncryptionKey generateDataEncryptionKey() {
    return isEnabled() && encryptDataTransfer
        ? signer().manager().generateDataEncryptionKey()
        : null;
  }

  private Signer signer() {
    KeyRingRow row = requireNonNull(ring).row();
    Signer known = signer;
    if (known == null || !known.row().equals(row)) {
      known = newSigner(row);
      signer = known;
    }
    return known;
  }

  private Signer newSigner(KeyRingRow row) {
    long interval = rollPolicy.interval().toMillis();
    long lifetime = rollPolicy.tokenLifetime().toMillis();
    BlockKey[] all = KeyRing.keysOf(row).map(key -> toBlockKey(key, row)).toArray(BlockKey[]::new);
    ExportedBlockKeys keys =
        new ExportedBlockKeys(true, interval, lifetime, toBlockKey(row.getCurrent(), row), all);
    BlockTokenSecretManager manager = new ClusterTimeSecretManager(interval, lifetime);
    try {
      manager.addKeys(keys);
    } catch (IOException e) {
      throw new UncheckedIOException(e); // Declared, but it only fills a map.
    }
    return new Signer(row, keys, manager);
  }

  /**
   * Converts a key to Hadoop's form, which needs an expiry. A key that is not retired yet gets the
   * expiry that it would have if it were retired two rolls after the last.
   */
  private BlockKey toBlockKey(SigningKey key, KeyRingRow row) {
    long expiry =
        key.getExpiresAt() != 0
            ? key.getExpiresAt()
            : rollPolicy.expiryIfRetiredAt(
                row.getRolledAt() + 2 * rollPolicy.interval().toMillis());
    return new BlockKey(key.getId(), expiry, key.getSecret().toByteArray());
  }
}
