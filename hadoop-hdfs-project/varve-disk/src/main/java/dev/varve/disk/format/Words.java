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
public final class Words {
  private Words() {}

  public static byte[] encodeMessage(List<String> words) {
    ByteArrayDataOutput out = ByteStreams.newDataOutput();
    write(out, words);
    return Envelope.MESSAGE.wrap(out.toByteArray());
  }

  public static List<String> decodeMessage(Path path, byte[] file) throws IOException {
    return Envelope.MESSAGE.unwrap(path, file, Words::read);
  }

  static void write(ByteArrayDataOutput out, List<String> words) {
    out.writeInt(words.size());
    words.forEach(out::writeUTF);
  }

  static List<String> read(DataInput in) throws IOException {
    List<String> words = new ArrayList<>();
    for (int left = in.readInt(); left > 0; left--) {
      words.add(in.readUTF());
    }
    return words;
  }
}
