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

  private final Wire wire;
  private final Disk disk;
  private final Handshake.Terms terms;
  private final Replies replies;
  private final Executor workers;
  private final Semaphore idleWorkers = new Semaphore(MAX_WORKERS);
  private final Deque<ByteBuffer> readBuffers = new ConcurrentLinkedDeque<>();

  Transmission(Wire wire, Disk disk, Handshake.Terms terms, Executor workers) {
    this.wire = wire;
    this.disk = disk;
    this.terms = terms;
    this.replies = new Replies(terms.structuredReplies());
    this.workers = workers;
  }

  /** Returns when the client has sent NBD_CMD_DISC and all its commands are answered. */
  void serve() throws IOException {
    try {
      for (Request request = next(); request.type() != Nbd.CMD_DISCONNECT; request = next()) {
        ByteBuffer payload = payload(request);
        try {
          request.check(disk, terms);
          dispatch(request, payload);
        } catch (Refusal refusal) {
          wire.queue(replies.error(request, refusal));
        }
      }
      wire.send();
    } finally {
      idleWorkers.acquireUninterruptibly(MAX_WORKERS);
    }
  }

  private Request next() throws IOException {
    return Request.parse(wire.receive(Request.BYTES));
  }

  private ByteBuffer payload(Request request) throws IOException {
    long length = request.type() == Nbd.CMD_WRITE ? request.length() : 0;
    if (length > Nbd.MAX_PAYLOAD_BYTES) {
      // Finding the next request would mean reading the whole payload, which may never come, so end
      // the connection.
      wire.send(replies.error(request, new Refusal(Nbd.EINVAL, "A write can have 32 MB at most")));
      throw new ProtocolException("The client sent a write of " + length + " bytes");
    }
    return wire.receive((int) length);
  }

  private void dispatch(Request request, ByteBuffer payload) throws IOException, Refusal {
    if (request.changesDisk()) {
      change(request, payload);
    }
    if (request.type() == Nbd.CMD_FLUSH || (request.changesDisk() && request.has(Nbd.FLAG_FUA))) {
      later(() -> answer(request, () -> flush(request)));
    } else if (request.changesDisk()) {
      wire.queue(replies.done(request));
    } else if (request.type() == Nbd.CMD_BLOCK_STATUS) {
      later(() -> answer(request, () -> replies.extents(request, extents(request))));
    } else if (request.length() <= Wire.COMMON_PAYLOAD_BYTES) {
      later(() -> readThroughKeptBuffer(request));
    } else {
      // Done here, one at a time, to bound a connection's memory.
      answer(request, () -> read(request, ByteBuffer.allocate((int) request.length())));
    }
  }

  private void change(Request request, ByteBuffer payload) throws Refusal {
    try {
      if (request.type() == Nbd.CMD_WRITE) {
        disk.write(request.offset(), payload);
      } else {
        // Also for NO_HOLE: in a log, stored zeros would reserve no room for a later write.
        disk.trim(request.offset(), request.length());
      }
    } catch (IOException e) {
      throw failed(request, e);
    }
  }

  private ByteBuffer[] flush(Request request) throws IOException {
    disk.flush();
    return replies.done(request);
  }

  private void readThroughKeptBuffer(Request request) {
    ByteBuffer kept = readBuffers.poll();
    int length = (int) request.length();
    ByteBuffer buffer =
        kept != null && kept.capacity() >= length
            ? kept
            : ByteBuffer.allocateDirect(IntMath.ceilingPowerOfTwo(Math.max(length, 1)));
    answer(request, () -> read(request, buffer.clear().limit(length)));
    readBuffers.push(buffer);
  }

  private ByteBuffer[] read(Request request, ByteBuffer buffer) throws IOException {
    disk.read(request.offset(), buffer);
    return replies.data(request, buffer.flip());
  }

  private List<Extent> extents(Request request) throws IOException {
    int limit = request.has(Nbd.FLAG_ONE_EXTENT) ? 1 : MAX_EXTENTS;
    List<Extent> extents = new ArrayList<>();
    for (long done = 0; done < request.length() && extents.size() < limit; ) {
      Extent extent = disk.extentAt(request.offset() + done, request.length() - done);
      extents.add(extent);
      done += extent.length();
    }
    return extents;
  }

  private void later(Runnable work) {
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

  private void answer(Request request, Command command) {
    ByteBuffer[] reply;
    try {
      reply = command.run();
    } catch (IOException | RuntimeException | OutOfMemoryError e) {
      reply = replies.error(request, failed(request, e));
    }
    try {
      wire.send(reply);
    } catch (IOException e) {
      LOG.debug("Cannot answer {}; the receiving thread will find the socket broken", request, e);
    }
  }

  private static Refusal failed(Request request, Throwable cause) {
    LOG.warn("{} failed: {}", request, cause.toString());
    return new Refusal(Nbd.EIO, String.valueOf(cause.getMessage()));
  }
}
