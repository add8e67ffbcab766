package dev.varve.disk.nbd;

import com.google.common.math.IntMath;
import dev.varve.disk.Disk;
import dev.varve.disk.Extent;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.concurrent.Executor;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The transmission phase of one connection. Writes only touch memory, so the receiving thread runs
 * them and batches their replies. Commands that wait for HDFS go to worker threads.
 */
final class Transmission {
  private static final Logger LOG = LoggerFactory.getLogger(Transmission.class);
  private static final int MAX_WORKERS = 16;
  private static final int MAX_EXTENTS = 1024;

  /** Does a command's work and returns its reply. */
  private interface Command {
    ByteBuffer[] run() throws IOException;
  }

  private final ClientConnection connection;
  private final Disk disk;
  private final Handshake.Extensions extensions;
  private final ReplyEncoder replies;
  private final Executor workers;
  private final Semaphore idleWorkers = new Semaphore(MAX_WORKERS);
  private final Deque<ByteBuffer> readBuffers = new ConcurrentLinkedDeque<>();

  Transmission(
      ClientConnection connection, Disk disk, Handshake.Extensions extensions, Executor workers) {
    this.connection = connection;
    this.disk = disk;
    this.extensions = extensions;
    this.replies = new ReplyEncoder(extensions.structuredReplies());
    this.workers = workers;
  }

  /** Returns when the client has sent NBD_CMD_DISC and all its commands are answered. */
  void serve() throws IOException {
    try {
      for (Request request = receiveRequest();
          request.type() != Nbd.CMD_DISCONNECT;
          request = receiveRequest()) {
        ByteBuffer payload = receivePayload(request);
        try {
          request.check(disk, extensions);
          dispatch(request, payload);
        } catch (NbdException error) {
          connection.queue(replies.error(request, error));
        }
      }
      connection.send();
    } finally {
      idleWorkers.acquireUninterruptibly(MAX_WORKERS);
    }
  }

  private Request receiveRequest() throws IOException {
    return Request.parse(connection.receive(Request.BYTES));
  }

  private ByteBuffer receivePayload(Request request) throws IOException {
    long length = request.type() == Nbd.CMD_WRITE ? request.length() : 0;
    if (length > Nbd.MAX_PAYLOAD_BYTES) {
      // Finding the next request would mean reading the whole payload, which may never come, so end
      // the connection.
      connection.send(
          replies.error(request, new NbdException(Nbd.EINVAL, "A write can have 32 MB at most")));
      throw new ProtocolException("The client sent a write of " + length + " bytes");
    }
    return connection.receive((int) length);
  }

  private void dispatch(Request request, ByteBuffer payload) throws IOException, NbdException {
    if (request.changesDisk()) {
      writeOrTrim(request, payload);
    }
    if (request.type() == Nbd.CMD_FLUSH
        || (request.changesDisk() && request.has(Nbd.CMD_FLAG_FUA))) {
      runOnWorker(() -> runAndReply(request, () -> flush(request)));
    } else if (request.changesDisk()) {
      connection.queue(replies.done(request));
    } else if (request.type() == Nbd.CMD_BLOCK_STATUS) {
      runOnWorker(() -> runAndReply(request, () -> replies.extents(request, extents(request))));
    } else if (request.length() <= ClientConnection.COMMON_PAYLOAD_BYTES) {
      runOnWorker(() -> readWithPooledBuffer(request));
    } else {
      // Done here, one at a time, to bound a connection's memory.
      runAndReply(request, () -> read(request, ByteBuffer.allocate((int) request.length())));
    }
  }

  private void writeOrTrim(Request request, ByteBuffer payload) throws NbdException {
    try {
      if (request.type() == Nbd.CMD_WRITE) {
        disk.write(request.offset(), payload);
      } else {
        // Also for NO_HOLE: in a log, stored zeros would reserve no room for a later write.
        disk.trim(request.offset(), request.length());
      }
    } catch (IOException e) {
      throw ioError(request, e);
    }
  }

  private ByteBuffer[] flush(Request request) throws IOException {
    disk.flush();
    return replies.done(request);
  }

  private void readWithPooledBuffer(Request request) {
    ByteBuffer pooled = readBuffers.poll();
    int length = (int) request.length();
    ByteBuffer buffer =
        pooled != null && pooled.capacity() >= length
            ? pooled
            : ByteBuffer.allocateDirect(IntMath.ceilingPowerOfTwo(Math.max(length, 1)));
    runAndReply(request, () -> read(request, buffer.clear().limit(length)));
    readBuffers.push(buffer);
  }

  private ByteBuffer[] read(Request request, ByteBuffer buffer) throws IOException {
    disk.read(request.offset(), buffer);
    return replies.data(request, buffer.flip());
  }

  private List<Extent> extents(Request request) throws IOException {
    int limit = request.has(Nbd.CMD_FLAG_REQ_ONE) ? 1 : MAX_EXTENTS;
    List<Extent> extents = new ArrayList<>();
    for (long done = 0; done < request.length() && extents.size() < limit; ) {
      Extent extent = disk.extentAt(request.offset() + done, request.length() - done);
      extents.add(extent);
      done += extent.length();
    }
    return extents;
  }

  private void runOnWorker(Runnable work) {
    idleWorkers.acquireUninterruptibly();
    workers.execute(
        () -> {
          try {
            work.run();
          } finally {
            idleWorkers.release();
          }
        });
  }

  private void runAndReply(Request request, Command command) {
    ByteBuffer[] reply;
    try {
      reply = command.run();
    } catch (IOException | RuntimeException | OutOfMemoryError e) {
      reply = replies.error(request, ioError(request, e));
    }
    try {
      connection.send(reply);
    } catch (IOException e) {
      LOG.debug("Cannot answer {}; the receiving thread will find the socket broken", request, e);
    }
  }

  private static NbdException ioError(Request request, Throwable cause) {
    LOG.warn("{} failed: {}", request, cause.toString());
    return new NbdException(Nbd.EIO, String.valueOf(cause.getMessage()));
  }
}
