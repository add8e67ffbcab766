package dev.varve.disk.format;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayInputStream;
import java.io.DataInput;
import java.io.DataInputStream;
import java.io.IOException;
import java.nio.ByteBuffer;
import org.apache.hadoop.fs.Path;

/** Frames a small file with its kind, the format version and a checksum. */
public enum FileEnvelope {
  SUPERBLOCK("VARVEDSK"),
  CHECKPOINT("VARVECKP"),
  MESSAGE("VARVEMSG");

  public static final int FORMAT_VERSION = 1;
  private static final int MAGIC_BYTES = 8;
  private static final int HEAD_BYTES = MAGIC_BYTES + Integer.BYTES;

  /** Reads what is inside the frame. */
  public interface Parser<T> {
    T parse(DataInput in) throws IOException;
  }

  private final String magic;

  FileEnvelope(String magic) {
    this.magic = magic;
  }

  public byte[] wrap(byte[] body) {
    byte[] file = new byte[HEAD_BYTES + body.length + Integer.BYTES];
    ByteBuffer out = ByteBuffer.wrap(file);
    out.put(magic.getBytes(UTF_8)).putInt(FORMAT_VERSION).put(body);
    out.putInt(Checksums.of(out.slice(0, out.position())));
    return file;
  }

  public <T> T unwrap(Path path, byte[] file, Parser<T> parser) throws IOException {
    ByteBuffer in = ByteBuffer.wrap(file);
    int end = file.length - Integer.BYTES;
    if (end < HEAD_BYTES || !magic.equals(new String(file, 0, MAGIC_BYTES, UTF_8))) {
      throw new DamageException(path, "it does not start with " + magic);
    }
    if (in.getInt(end) != Checksums.of(in.slice(0, end))) {
      throw new DamageException(path, "wrong checksum");
    }
    int version = in.getInt(MAGIC_BYTES);
    if (version != FORMAT_VERSION) {
      throw new IOException(
          "%s has format version %d; this release reads version %d"
              .formatted(path, version, FORMAT_VERSION));
    }
    try {
      return parser.parse(
          new DataInputStream(new ByteArrayInputStream(file, HEAD_BYTES, end - HEAD_BYTES)));
    } catch (IOException | IllegalArgumentException e) {
      throw new DamageException(path, e.toString());
    }
  }
}
