package dev.varve.disk.format;

import com.google.common.io.ByteArrayDataOutput;
import com.google.common.io.ByteStreams;
import java.io.DataInput;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import org.apache.hadoop.fs.Path;

/**
 * Encodes lists of strings: a checkpoint's layer paths, and the requests to a disk's writer and
 * their replies.
 */
public final class StringListCodec {
  private StringListCodec() {}

  public static byte[] encodeMessage(List<String> strings) {
    ByteArrayDataOutput out = ByteStreams.newDataOutput();
    write(out, strings);
    return FileEnvelope.MESSAGE.wrap(out.toByteArray());
  }

  public static List<String> decodeMessage(Path path, byte[] file) throws IOException {
    return FileEnvelope.MESSAGE.unwrap(path, file, StringListCodec::read);
  }

  static void write(ByteArrayDataOutput out, List<String> strings) {
    out.writeInt(strings.size());
    strings.forEach(out::writeUTF);
  }

  static List<String> read(DataInput in) throws IOException {
    List<String> strings = new ArrayList<>();
    for (int left = in.readInt(); left > 0; left--) {
      strings.add(in.readUTF());
    }
    return strings;
  }
}
