import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.util.EnumSet;
import java.util.Random;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.log4j.Level;
import org.apache.log4j.Logger;

/**
 * The plain HDFS side of disk-bench. For each input line (write, write-unsynced or read) it streams
 * one file of the given megabytes and prints the seconds taken. It stays up so that its JVM is
 * warm.
 */
public final class PlainStream {
  private static final int MB = 1 << 20;
  private static final Path FILE = new Path("/plain");

  public static void main(String[] args) throws IOException {
    Logger.getRootLogger().setLevel(Level.OFF);
    int megabytes = Integer.parseInt(args[0]);
    FileSystem fs = FileSystem.get(new HdfsConfiguration());
    var commands = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    for (String command = commands.readLine(); command != null; command = commands.readLine()) {
      long start = System.nanoTime();
      if (command.equals("read")) {
        read(fs);
      } else {
        write(fs, megabytes, command.equals("write"));
      }
      System.out.println((System.nanoTime() - start) / 1e9);
    }
  }

  private static void write(FileSystem fs, int megabytes, boolean synced) throws IOException {
    byte[] chunk = new byte[MB];
    new Random(0).nextBytes(chunk);
    EnumSet<CreateFlag> flags = EnumSet.of(CreateFlag.CREATE, CreateFlag.OVERWRITE);
    if (synced) {
      flags.add(CreateFlag.SYNC_BLOCK);
    }
    short copies = fs.getDefaultReplication(FILE);
    try (FSDataOutputStream out =
        fs.create(FILE, null, flags, 64 << 10, copies, fs.getDefaultBlockSize(FILE), null)) {
      for (int i = 0; i < megabytes; i++) {
        out.write(chunk);
      }
    }
  }

  private static void read(FileSystem fs) throws IOException {
    ByteBuffer chunk = ByteBuffer.allocateDirect(MB);
    try (FSDataInputStream in = fs.open(FILE)) {
      while (in.read(chunk) >= 0) {
        chunk.clear();
      }
    }
  }
}
