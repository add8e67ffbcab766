package dev.varve.dal;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * The RPC retry cache, kept in the store so that all NameNodes share it. A call's response is
 * inserted in the call's own transaction. A retry of the call, on any NameNode, therefore cannot
 * commit a second time, and gets the stored response.
 */
public final class RetryCache {
  /** Keyed by client id and call id. It is the last table in the lock order. */
  public static final Table<RetryCacheEntry> TABLE =
      Table.declare(9_000, "receipts", RetryCacheEntry.parser());

  private final TransactionRunner runner;
  private final Clock clock;

  public RetryCache(TransactionRunner runner, Clock clock) {
    this.runner = runner;
    this.clock = clock;
  }

  /** The key of one call of one client. */
  public static Key keyOf(ByteString clientId, long callId) {
    long partition =
        Hashing.farmHashFingerprint64().hashBytes(clientId.toByteArray()).asLong() + callId;
    return Key.of(partition).add(clientId).add(callId);
  }

  /**
   * Runs the body and returns its response, or returns the stored response if the call has already
   * committed.
   */
  public ByteString runAtMostOnce(
      Key call, DurabilityPolicy durability, TransactionRunner.Body<ByteString> body)
      throws IOException {
    AtomicBoolean firstAttempt = new AtomicBoolean(true);
    try {
      return runner.write(
          tx -> {
            // Nearly every call is new, so the first attempt skips this read. If the call is a
            // retry, the insert below conflicts and the next attempt finds the entry.
            RetryCacheEntry earlier =
                firstAttempt.getAndSet(false) ? null : tx.readSettled(TABLE, call);
            if (earlier != null) {
              return earlier.getAnswer();
            }
            ByteString response = body.run(tx);
            tx.insert(
                TABLE,
                call,
                RetryCacheEntry.newBuilder()
                    .setIssuedAt(clock.millis())
                    .setAnswer(response)
                    .build());
            return response;
          },
          durability);
    } catch (StoreException e) {
      throw e;
    } catch (IOException | RuntimeException refusal) {
      // A retry can fail because the original call succeeded, as when a create finds its own file.
      Optional<RetryCacheEntry> earlier =
          runner.write(tx -> Optional.ofNullable(tx.readSettled(TABLE, call)));
      if (earlier.isEmpty()) {
        throw refusal;
      }
      return earlier.get().getAnswer();
    }
  }

  /** Deletes the entries that are older than the given lifetime. */
  public void removeExpired(Duration lifetime) throws IOException {
    long oldest = clock.millis() - lifetime.toMillis();
    runner.deleteMatching(TABLE, cacheEntry -> cacheEntry.getIssuedAt() < oldest);
  }
}
