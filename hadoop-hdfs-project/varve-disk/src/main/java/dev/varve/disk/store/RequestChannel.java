package dev.varve.disk.store;

import dev.varve.disk.format.StringListCodec;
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
public final class RequestChannel {
  private static final String REQUEST = ".request";
  private static final String REPLY = ".reply";
  private static final Duration ABANDONED_AFTER = Duration.ofMinutes(1);
  private static final long POLL_MILLIS = 50;
  private static final int POLLS_UNTIL_WITHDRAWN = 60;
  private static final int POLLS_PER_LIVENESS_CHECK = 100;

  /** A request that the writer has claimed, and must answer. */
  public static final class ClaimedRequest {
    private final WriterLease lease;
    private final Path request;

    private ClaimedRequest(WriterLease lease, Path request) {
      this.lease = lease;
      this.request = request;
    }

    public List<String> read() throws IOException {
      return RequestChannel.read(lease.disk().fs(), lease.inPrivateDirectory(request));
    }

    public void reply(List<String> message) throws IOException {
      try {
        lease.writeAtomically(request.suffix(REPLY), StringListCodec.encodeMessage(message));
      } finally {
        lease.disk().fs().delete(lease.inPrivateDirectory(request), false);
      }
    }
  }

  private RequestChannel() {}

  /** Returns the reply, or nothing if no writer took the request within a few seconds. */
  public static Optional<List<String>> send(DiskDirectory disk, List<String> message)
      throws IOException {
    FileSystem fs = disk.fs();
    Path draft = new Path(disk.requestsPath(), UUID.randomUUID().toString());
    Path request = draft.suffix(REQUEST);
    fs.mkdirs(disk.requestsPath());
    FileOps.write(fs, draft, StringListCodec.encodeMessage(message));
    FileOps.rename(fs, draft, request);
    for (int poll = 0; fs.exists(request); poll++) {
      if (poll >= POLLS_UNTIL_WITHDRAWN && fs.delete(request, false)) {
        return Optional.empty();
      }
      FileOps.sleep(POLL_MILLIS);
    }
    return Optional.of(awaitReply(disk, request));
  }

  /**
   * Deletes requests and replies from more than a minute before this writer started. Their senders
   * have died, and such a request must not run unexpectedly.
   */
  public static void deleteAbandoned(WriterLease lease) throws IOException {
    FileSystem fs = lease.disk().fs();
    for (FileStatus file : FileOps.listStatus(fs, lease.disk().requestsPath())) {
      if (lease.acquiredMillis() - file.getModificationTime() > ABANDONED_AFTER.toMillis()) {
        fs.delete(file.getPath(), false);
      }
    }
  }

  /** Claims up to {@code limit} of the waiting requests. */
  public static List<ClaimedRequest> claim(WriterLease lease, int limit) throws IOException {
    FileSystem fs = lease.disk().fs();
    List<ClaimedRequest> claimed = new ArrayList<>();
    for (Path file : FileOps.list(fs, lease.disk().requestsPath())) {
      if (claimed.size() < limit
          && file.getName().endsWith(REQUEST)
          && fs.rename(file, lease.inPrivateDirectory(file))) {
        claimed.add(new ClaimedRequest(lease, file));
      }
    }
    return claimed;
  }

  private static List<String> awaitReply(DiskDirectory disk, Path request) throws IOException {
    FileSystem fs = disk.fs();
    Path reply = request.suffix(REPLY);
    for (int poll = 1; !fs.exists(reply); poll++) {
      if (poll % POLLS_PER_LIVENESS_CHECK == 0
          && !isBeingServed(disk, request)
          && !fs.exists(reply)) {
        throw new IOException(
            "The writer of "
                + disk.path()
                + " stopped before it answered; it may have done the work");
      }
      FileOps.sleep(POLL_MILLIS);
    }
    List<String> message = read(fs, reply);
    fs.delete(reply, false);
    return message;
  }

  private static boolean isBeingServed(DiskDirectory disk, Path request) throws IOException {
    for (Path writer : FileOps.list(disk.fs(), disk.writersPath())) {
      if (disk.fs().exists(new Path(writer, request.getName()))) {
        return !WriterId.parse(writer).hasExited() && LeaseUtil.isHeld(disk.fs(), disk.lockPath());
      }
    }
    return false;
  }

  private static List<String> read(FileSystem fs, Path file) throws IOException {
    return StringListCodec.decodeMessage(file, FileOps.read(fs, file));
  }
}
