package dev.varve.disk;

import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Ascii;
import com.google.common.collect.ImmutableList;
import dev.varve.disk.format.Checkpoint;
import dev.varve.disk.format.Pointer;
import dev.varve.disk.store.RequestChannel;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FileAlreadyExistsException;

/**
 * The operations that only a disk's writer can do. Requests and replies are lists of strings, so
 * that an operation runs alike in this process and through the {@link RequestChannel}. Sender and
 * writer may be of different releases: add new requests, but never change existing ones.
 */
final class WriterRequests {
  static final String SNAPSHOT = "snapshot";
  static final String DELETE_SNAPSHOT = "delete-snapshot";
  static final String SHARE = "share";
  static final String CLEAN = "clean";

  /** The reply of a writer that is closing the disk. The sender then tries again. */
  static final ImmutableList<String> CLOSING = ImmutableList.of("closing");

  private static final String DONE = "done";
  private static final String EXISTS = "exists";
  private static final String MISSING = "missing";
  private static final String FAILED = "failed";
  private static final int MAX_MESSAGE_CHARS = 4000;

  private WriterRequests() {}

  static List<String> run(WritableDisk disk, List<String> request) throws IOException {
    String operand = request.get(1);
    switch (request.get(0)) {
      case SNAPSHOT -> disk.snapshot(operand);
      case DELETE_SNAPSHOT -> disk.deleteSnapshot(operand);
      case SHARE -> {
        Checkpoint first = disk.shareSnapshot(operand, request.get(2));
        return prepend(first.root().toHex(), prepend("" + first.tail().segment(), first.layers()));
      }
      case CLEAN -> {
        CleanResult r =
            Boolean.parseBoolean(operand) ? disk.clean(DiskOption.MAPREDUCE) : disk.clean();
        return List.of("" + r.deletedSegments(), "" + r.deletedBytes(), "" + r.copiedBytes());
      }
      default -> throw new IOException("The disk's writer does not know how to " + request.get(0));
    }
    return List.of();
  }

  static Checkpoint parseShareResult(List<String> result) {
    return Checkpoint.initial(
        Pointer.fromHex(result.get(0)),
        Integer.parseInt(result.get(1)),
        result.subList(2, result.size()));
  }

  static CleanResult parseCleanResult(List<String> result) {
    List<Long> numbers = result.stream().map(Long::valueOf).toList();
    return new CleanResult(numbers.get(0), numbers.get(1), numbers.get(2));
  }

  /** Runs another process's request, and turns the outcome into a reply. */
  static List<String> handle(WritableDisk disk, RequestChannel.ClaimedRequest claimed) {
    try {
      return prepend(DONE, run(disk, claimed.read()));
    } catch (FileAlreadyExistsException e) {
      return failure(EXISTS, e);
    } catch (FileNotFoundException e) {
      return failure(MISSING, e);
    } catch (IOException | RuntimeException e) {
      return disk.callTracker.isClosed() && !disk.hasFailed() ? CLOSING : failure(FAILED, e);
    }
  }

  /** Returns or throws what {@link #run} did in the writer's process. */
  static List<String> unwrapReply(List<String> reply) throws IOException {
    return switch (reply.get(0)) {
      case DONE -> reply.subList(1, reply.size());
      case EXISTS -> throw new FileAlreadyExistsException(reply.get(1));
      case MISSING -> throw new FileNotFoundException(reply.get(1));
      default -> throw new IOException(reply.get(1));
    };
  }

  private static List<String> failure(String kind, Exception e) {
    String message = requireNonNullElse(e.getMessage(), e.toString());
    return List.of(kind, Ascii.truncate(message, MAX_MESSAGE_CHARS, "..."));
  }

  private static List<String> prepend(String first, List<String> rest) {
    return Stream.concat(Stream.of(first), rest.stream()).toList();
  }
}
