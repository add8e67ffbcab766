package dev.varve.namenode.ops.reports;

import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Parser;
import dev.varve.namenode.undolog.RowChange;
import dev.varve.namenode.undolog.UndoLog;
import java.nio.BufferUnderflowException;
import java.util.NoSuchElementException;
import java.util.Objects;
import org.apache.hadoop.HadoopIllegalArgumentException;

/** Parses and validates the cursors that clients send back to get the next page of an answer. */
final class Cursors {
  private Cursors() {}

  static <C> C parse(Parser<C> parser, byte[] bytes) {
    try {
      return parser.parseFrom(bytes);
    } catch (InvalidProtocolBufferException e) {
      throw invalidCursor(e);
    }
  }

  static void checkUndoLogPosition(int partition, ByteString after) {
    try {
      Objects.checkIndex(partition, UndoLog.PARTITIONS + 2);
      RowChange.fromBytes(after);
    } catch (IndexOutOfBoundsException | BufferUnderflowException | NoSuchElementException e) {
      throw invalidCursor(e);
    }
  }

  private static HadoopIllegalArgumentException invalidCursor(Exception cause) {
    HadoopIllegalArgumentException invalid =
        new HadoopIllegalArgumentException("The cursor is not one that an earlier page gave");
    invalid.initCause(cause);
    return invalid;
  }
}
