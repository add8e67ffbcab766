package dev.varve.dal.ndb;

import dev.varve.dal.ConflictException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.ThreadLocalRandom;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * A row in NDB: a whole value, or a part of a value that is too long for one NDB row. A BLOB column
 * would do the splitting, but would make every read take a lock.
 *
 * @param valueLength the length of the whole value
 * @param stamp a random number shared by the pieces that were written together, so that a reader
 *     without a lock can detect a mix of old and new pieces
 */
@SuppressWarnings("ArrayRecordComponent") // Never compared.
record ValuePiece(NdbKey ndbKey, int valueLength, long stamp, byte[] bytes) {
  /**
   * Well below NDB's limit, because ClusterJ sets aside this much for every row that it handles.
   */
  static final int MAX_BYTES = 4_000;

  static List<ValuePiece> split(NdbKey row, byte[] value) {
    long stamp = ThreadLocalRandom.current().nextLong();
    List<ValuePiece> pieces = new ArrayList<>();
    for (int number = 0; number < countFor(value.length); number++) {
      int start = number * MAX_BYTES;
      byte[] bytes = Arrays.copyOfRange(value, start, Math.min(start + MAX_BYTES, value.length));
      pieces.add(new ValuePiece(row.piece(number), value.length, stamp, bytes));
    }
    return pieces;
  }

  /** How many pieces the value has. */
  int pieceCount() {
    return countFor(valueLength);
  }

  /** The keys of the pieces that follow this first piece. */
  List<NdbKey> remainingKeys() {
    return IntStream.range(1, pieceCount()).mapToObj(ndbKey::piece).toList();
  }

  /** Joins this first piece and the pieces that were read at the keys of {@link #remainingKeys}. */
  byte[] join(List<@Nullable ValuePiece> rest) throws ConflictException {
    ByteBuffer value = ByteBuffer.allocate(valueLength).put(bytes);
    for (ValuePiece next : rest) {
      if (next == null || next.stamp != stamp) {
        throw new ConflictException("A long row changed while it was being read", null);
      }
      value.put(next.bytes);
    }
    return value.array();
  }

  private static int countFor(int valueLength) {
    return Math.max(1, (valueLength + MAX_BYTES - 1) / MAX_BYTES);
  }
}
