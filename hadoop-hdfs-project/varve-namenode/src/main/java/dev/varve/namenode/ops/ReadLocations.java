package dev.varve.namenode.ops;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.util.concurrent.Striped;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.Locations;
import dev.varve.namenode.files.PartialChunks;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.prerequisite.Prerequisite;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import java.io.IOException;
import java.time.Duration;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.locks.Lock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.hdfs.security.token.block.BlockTokenIdentifier.AccessMode;
import org.apache.hadoop.ipc.ClientId;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs the calls that give a reader the blocks of a file. A block in which the reader could read
 * past the file's end is copied first; see {@link PartialChunks}.
 */
public final class ReadLocations {
  private static final Logger LOG = LoggerFactory.getLogger(ReadLocations.class);

  private static final Duration PAUSE_AFTER_FAILURE = Duration.ofMinutes(1);
  private static final int MOST_FILES = 4_096;

  /** Finds the blocks that hold a range of a file, with tokens to read them. */
  interface Locator {
    LocatedBlocks locate(Node file, long offset, long length) throws IOException;
  }

  /** The body of a call. */
  interface Reading<T> {
    T run(Tree tree, Locator locator) throws IOException;
  }

  private final Operations operations;
  private final Locations locations;
  private final PartialChunks partialChunks;

  /** Lets the many readers of one file share one copy. */
  private final Striped<Lock> copying = Striped.lazyWeakLock(MOST_FILES);

  /** The files whose copy has just failed. Clients that need no copy do not wait for another. */
  private final Cache<Long, Boolean> failedLately =
      CacheBuilder.newBuilder()
          .expireAfterWrite(PAUSE_AFTER_FAILURE)
          .maximumSize(MOST_FILES)
          .build();

  public ReadLocations(Operations operations, FileServices files) {
    this.operations = operations;
    this.locations = files.locations();
    this.partialChunks = files.partialChunks();
  }

  /** All blocks of a file without tokens, for a client that only asks where they are. */
  LocatedBlocks describe(Tree tree, Node file) throws IOException {
    return locations.of(tree, file, 0, Long.MAX_VALUE, null);
  }

  <T> T read(Call call, Reading<T> body) throws IOException {
    Reader reader = new Reader(call);
    return operations.read(
        call,
        tree ->
            body.run(tree, (file, offset, length) -> reader.locate(tree, file, offset, length)));
  }

  /** Returns false if no copy can be had, and true if the file should be located again. */
  private boolean copy(long file, Blocks.Extent extent, long deadline) throws IOException {
    Lock lock = copying.get(file);
    if (operations.isInSafeMode()
        || timeUntil(deadline).isNegative()
        || !CallWaits.mayWait()
        || !Uninterruptibles.tryLockUninterruptibly(lock, timeUntil(deadline))) {
      return false;
    }
    try {
      boolean copied =
          !(callerStopsAtTheLength() && failedLately.getIfPresent(file) != null)
              && moveToCopy(file, extent, timeUntil(deadline));
      if (!copied) {
        failedLately.asMap().putIfAbsent(file, true);
      }
      return copied;
    } finally {
      lock.unlock();
    }
  }

  /** A store that cannot be written may still serve the read. */
  private boolean moveToCopy(long file, Blocks.Extent extent, Duration patience)
      throws IOException {
    try {
      return partialChunks.moveToCopy(file, extent, patience);
    } catch (StoreException e) {
      LOG.warn(
          "Cannot record a copy of block {} for its readers: {}", extent.blockId(), e.toString());
      return false;
    }
  }

  private static Duration timeUntil(long deadline) {
    return Duration.ofNanos(deadline - System.nanoTime());
  }

  /**
   * Whether the caller is in this process or is Hadoop's own client, which reads no more of a block
   * than it is told to. That one names itself by a random UUID; the Go client does not.
   */
  private static boolean callerStopsAtTheLength() {
    byte[] id = Server.getClientId();
    if (id.length != ClientId.BYTE_LENGTH) {
      return id.length == 0;
    }
    UUID uuid = new UUID(ClientId.getMsb(id), ClientId.getLsb(id));
    return uuid.version() == 4 && uuid.variant() == 2;
  }

  /** One call, which may have blocks copied until its deadline. */
  private final class Reader {
    private final long deadline = System.nanoTime() + CallWaits.LONGEST_COPY.toNanos();
    private final Call call;
    private boolean readsWithoutCopy;

    Reader(Call call) {
      this.call = call;
    }

    LocatedBlocks locate(Tree tree, Node file, long offset, long length) throws IOException {
      LocatedBlocks located = locations.of(tree, file, offset, length, AccessMode.READ);
      if (readsWithoutCopy) {
        return located;
      }
      Optional<Blocks.Extent> cut = partialChunks.firstAmong(tree, file, located);
      if (cut.isEmpty() || !HdfsPath.parse(file.path()).isLive()) {
        return located;
      }
      boolean isFrozen = file.lineage().stream().anyMatch(node -> node.live().getFrozenBy() != 0);
      if (callerStopsAtTheLength() && (isFrozen || failedLately.getIfPresent(file.id()) != null)) {
        return located;
      }
      for (Node node : file.lineage()) {
        Freezes.requireThawed(node);
      }
      throw new PrerequisiteException(
          "A block of " + call.path() + " has to be copied first",
          new CopyBlock(this, file.id(), cut.get()));
    }

    /** If there is no copy to be had, only a client that stops at the length may read on. */
    void copyOrDoWithout(long file, Blocks.Extent extent) throws IOException {
      if (copy(file, extent, deadline)) {
        return;
      }
      if (!callerStopsAtTheLength()) {
        throw new RetriableException(
            ("Cannot read %s now: this client could read past the end of one of its blocks,"
                    + " and that block cannot be copied %s")
                .formatted(
                    call.path(), operations.isInSafeMode() ? "in safe mode" : "at the moment"));
      }
      readsWithoutCopy = true;
    }
  }

  private record CopyBlock(Reader reader, long file, Blocks.Extent extent)
      implements Prerequisite.Action {
    @Override
    public void run() throws IOException {
      reader.copyOrDoWithout(file, extent);
    }

    @Override
    public boolean hasDeadline() {
      return true;
    }
  }
}
