package dev.varve.disk.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Ascii;
import java.nio.ByteBuffer;

/** An error that is sent to the client as an NBD error reply. The connection stays open. */
final class NbdException extends Exception {
  private static final long serialVersionUID = 1;
  private static final int MAX_CHARS = 1000;

  final int code;

  NbdException(int code, String message) {
    super(message, null, false, false);
    this.code = code;
  }

  ByteBuffer text() {
    return UTF_8.encode(Ascii.truncate(String.valueOf(getMessage()), MAX_CHARS, "..."));
  }
}
