package dev.varve.disk.store;

import dev.varve.disk.format.Words;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.UUID;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/**
 * Carries requests to a disk's writer, and its replies, as files. That works from any machine, and
 * HDFS's permissions decide who may ask. The writer claims a request by renaming it and the sender
 * withdraws one by deleting it, so each runs at most once.
 */
public final class Mailbox {
  private static final String REQUEST = ".request";
  private static final String REPLY = ".reply";
  private static final Duration ABANDONED = Duration.ofMinutes(1);
  private static final long POLL_MILLIS = 50;
  private static final int POLLS_UNTIL_WITHDRAWN = 60;
  private static final int POLLS_PER_LIFE_SIGN = 100;

  /** A request that the writer has claimed, and must answer. */
  public static final class Letter {
    private final WriterLease lease;
    private final Path request;

    private Letter(WriterLease lease, Path request) {
      this.lease = lease;
      this.request = request;
    }

    public List<String> read() throws IOException {
      return Mailbox.read(lease.disk().fs(), lease.inOwnDirectory(request));
    }

    public void answer(List<String> words) throws IOException {
      try {
        lease.place(request.suffix(REPLY), Words.encodeMessage(words));
      } finally {
        lease.disk().fs().delete(lease.inOwnDirectory(request), false);
      }
    }
  }

  private Mailbox() {}

  /** Returns the reply, or nothing if no writer took the request within a few seconds. */
  public static Optional<List<String>> send(DiskDirectory disk, List<String> words)
      throws IOException {
    FileSystem fs = disk.fs();
    Path draft = new Path(disk.requests(), UUID.randomUUID().toString());
    Path request = draft.suffix(REQUEST);
    fs.mkdirs(disk.requests());
    FileOps.write(fs, draft, Words.encodeMessage(words));
    FileOps.rename(fs, draft, request);
    for (int poll = 0; fs.exists(request); poll++) {
      if (poll >= POLLS_UNTIL_WITHDRAWN && fs.delete(request, false)) {
        return Optional.empty();
      }
      FileOps.pause(POLL_MILLIS);
    }
    return Optional.of(awaitReply(disk, request));
  }

  /**
   * Deletes requests and replies from more than a minute before this writer started. Their senders
   * have died, and such a request must not run unexpectedly.
   */
  public static void dropAbandoned(WriterLease lease) throws IOException {
    FileSystem fs = lease.disk().fs();
    for (FileStatus file : FileOps.statuses(fs, lease.disk().requests())) {
      if (lease.acquiredMillis() - file.getModificationTime() > ABANDONED.toMillis()) {
        fs.delete(file.getPath(), false);
      }
    }
  }

  /** Claims up to {@code limit} of the waiting requests. */
  public static List<Letter> claim(WriterLease lease, int limit) throws IOException {
    FileSystem fs = lease.disk().fs();
    List<Letter> letters = new ArrayList<>();
    for (Path file : FileOps.list(fs, lease.disk().requests())) {
      if (letters.size() < limit
          && file.getName().endsWith(REQUEST)
          && fs.rename(file, lease.inOwnDirectory(file))) {
        letters.add(new Letter(lease, file));
      }
    }
    return letters;
  }

  private static List<String> awaitReply(DiskDirectory disk, Path request) throws IOException {
    FileSystem fs = disk.fs();
    Path reply = request.suffix(REPLY);
    for (int poll = 1; !fs.exists(reply); poll++) {
      if (poll % POLLS_PER_LIFE_SIGN == 0 && !isBeingServed(disk, request) && !fs.exists(reply)) {
        throw new IOException(
            "The writer of "
                + disk.path()
                + " stopped before it answered; it may have done the work");
      }
      FileOps.pause(POLL_MILLIS);
    }
    List<String> words = read(fs, reply);
    fs.delete(reply, false);
    return words;
  }

  private static boolean isBeingServed(DiskDirectory disk, Path request) throws IOException {
    for (Path writer : FileOps.list(disk.fs(), disk.writers())) {
      if (disk.fs().exists(new Path(writer, request.getName()))) {
        return !WriterName.of(writer).hasExited() && Leases.isHeld(disk.fs(), disk.lock());
      }
    }
    return false;
  }

  private static List<String> read(FileSystem fs, Path file) throws IOException {
    return Words.decodeMessage(file, FileOps.read(fs, file));
  }
}
