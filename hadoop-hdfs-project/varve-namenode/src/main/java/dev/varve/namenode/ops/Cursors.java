package dev.varve.namenode.ops;

import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.Parser;
import dev.varve.namenode.namespace.RowChange;
import dev.varve.namenode.namespace.UndoLog;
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
      throw foreign(e);
    }
  }

  static void checkPlaceInLog(int stripe, ByteString after) {
    try {
      Objects.checkIndex(stripe, UndoLog.STRIPES + 2);
      RowChange.fromBytes(after);
    } catch (IndexOutOfBoundsException | BufferUnderflowException | NoSuchElementException e) {
      throw foreign(e);
    }
  }

  private static HadoopIllegalArgumentException foreign(Exception cause) {
    HadoopIllegalArgumentException refusal =
        new HadoopIllegalArgumentException("The cursor is not one that an earlier page gave");
    refusal.initCause(cause);
    return refusal;
  }
}
