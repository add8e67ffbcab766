package dev.varve.dal;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.time.Clock;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;

/**
 * Makes a call happen at most once, however often and wherever it is sent: its answer is inserted
 * in the call's own transaction, so a second run cannot commit.
 */
public final class Receipts {
  /** Keyed by the call. Last in the lock order. */
  public static final Table<Receipt> TABLE = Table.declare(9_000, "receipts", Receipt.parser());

  private final TransactionRunner runner;
  private final Clock clock;

  public Receipts(TransactionRunner runner, Clock clock) {
    this.runner = runner;
    this.clock = clock;
  }

  /** The key of one call of one client. */
  public static Key keyOf(ByteString clientId, long callId) {
    long partition =
        Hashing.farmHashFingerprint64().hashBytes(clientId.toByteArray()).asLong() + callId;
    return Key.of(partition).add(clientId).add(callId);
  }

  /** Runs the body and returns its answer, or returns the answer of an earlier run. */
  public ByteString once(Key call, Durability durability, TransactionRunner.Body<ByteString> body)
      throws IOException {
    AtomicBoolean firstAttempt = new AtomicBoolean(true);
    try {
      return runner.write(
          tx -> {
            // Nearly every call is new, so the first attempt leaves the check to the insert.
            Receipt earlier = firstAttempt.getAndSet(false) ? null : tx.readSettled(TABLE, call);
            if (earlier != null) {
              return earlier.getAnswer();
            }
            ByteString answer = body.run(tx);
            tx.insert(
                TABLE,
                call,
                Receipt.newBuilder().setIssuedAt(clock.millis()).setAnswer(answer).build());
            return answer;
          },
          durability);
    } catch (StoreException e) {
      throw e;
    } catch (IOException | RuntimeException refusal) {
      // The call may have been refused because of what its own earlier run did.
      Optional<Receipt> earlier =
          runner.write(tx -> Optional.ofNullable(tx.readSettled(TABLE, call)));
      if (earlier.isEmpty()) {
        throw refusal;
      }
      return earlier.get().getAnswer();
    }
  }

  /** Forgets the calls that are older than the lifetime. */
  public void expire(Duration lifetime) throws IOException {
    long oldest = clock.millis() - lifetime.toMillis();
    runner.deleteAll(TABLE, receipt -> receipt.getIssuedAt() < oldest);
  }
}
