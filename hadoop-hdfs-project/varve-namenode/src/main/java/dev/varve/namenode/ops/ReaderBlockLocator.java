package dev.varve.namenode.ops;

import com.google.common.cache.Cache;
import com.google.common.cache.CacheBuilder;
import com.google.common.util.concurrent.Striped;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.StoreException;
import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.files.BlockLocator;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.PartialChunkCopier;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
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
 * Runs the calls that give a client the block locations of a file. If the client could read past
 * the file's end in a block, that block is copied first; see {@link PartialChunkCopier}.
 */
public final class ReaderBlockLocator {
  private static final Logger LOG = LoggerFactory.getLogger(ReaderBlockLocator.class);

  private static final Duration PAUSE_AFTER_FAILURE = Duration.ofMinutes(1);
  private static final int MAX_FILES = 4_096;

  /** Finds the blocks that hold a range of a file, with tokens to read them. */
  interface Locator {
    LocatedBlocks locate(ResolvedInode file, long offset, long length) throws IOException;
  }

  /** The body of a call. */
  interface Body<T> {
    T run(NamespaceReader reader, Locator locator) throws IOException;
  }

  private final CallRunner callRunner;
  private final BlockLocator blockLocator;
  private final PartialChunkCopier partialChunkCopier;

  /**
   * Locks by file id, so that concurrent readers of a file wait for one copy instead of each making
   * their own.
   */
  private final Striped<Lock> copyLocks = Striped.lazyWeakLock(MAX_FILES);

  /** The files whose copy has just failed. Clients that need no copy do not wait for another. */
  private final Cache<Long, Boolean> recentCopyFailures =
      CacheBuilder.newBuilder()
          .expireAfterWrite(PAUSE_AFTER_FAILURE)
          .maximumSize(MAX_FILES)
          .build();

  public ReaderBlockLocator(CallRunner callRunner, FileServices fileServices) {
    this.callRunner = callRunner;
    this.blockLocator = fileServices.blockLocator();
    this.partialChunkCopier = fileServices.partialChunkCopier();
  }

  /** All blocks of a file without tokens, for a client that only asks where they are. */
  LocatedBlocks locateWithoutTokens(NamespaceReader reader, ResolvedInode file) throws IOException {
    return blockLocator.locate(reader, file, 0, Long.MAX_VALUE, null);
  }

  <T> T read(Call call, Body<T> body) throws IOException {
    ReadCall readCall = new ReadCall(call);
    return callRunner.read(
        call,
        reader ->
            body.run(
                reader, (file, offset, length) -> readCall.locate(reader, file, offset, length)));
  }

  /**
   * Tries to copy the block. Returns true if the file should be located again, and false if no copy
   * can be made now.
   */
  private boolean tryCopy(long file, BlockManager.BlockExtent extent, long deadline)
      throws IOException {
    Lock lock = copyLocks.get(file);
    if (callRunner.isInSafeMode()
        || timeUntil(deadline).isNegative()
        || !CallWaits.mayWait()
        || !Uninterruptibles.tryLockUninterruptibly(lock, timeUntil(deadline))) {
      return false;
    }
    try {
      boolean copied =
          !(clientStopsAtBlockLength() && recentCopyFailures.getIfPresent(file) != null)
              && moveToCopy(file, extent, timeUntil(deadline));
      if (!copied) {
        recentCopyFailures.asMap().putIfAbsent(file, true);
      }
      return copied;
    } finally {
      lock.unlock();
    }
  }

  /**
   * Returns false if the store fails, because a store that rejects writes may still serve the read.
   */
  private boolean moveToCopy(long file, BlockManager.BlockExtent extent, Duration timeout)
      throws IOException {
    try {
      return partialChunkCopier.moveToCopy(file, extent, timeout);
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
   * Whether the caller is in this process or is Hadoop's Java client, which reads no more of a
   * block than it is told to. The Java client's id is a random UUID; the Go client's is not.
   */
  private static boolean clientStopsAtBlockLength() {
    byte[] id = Server.getClientId();
    if (id.length != ClientId.BYTE_LENGTH) {
      return id.length == 0;
    }
    UUID uuid = new UUID(ClientId.getMsb(id), ClientId.getLsb(id));
    return uuid.version() == 4 && uuid.variant() == 2;
  }

  /** The state of one call across its attempts. Blocks may be copied for it until its deadline. */
  private final class ReadCall {
    private final long deadline = System.nanoTime() + CallWaits.MAX_BLOCK_COPY_WAIT.toNanos();
    private final Call call;
    private boolean readsWithoutCopy;

    ReadCall(Call call) {
      this.call = call;
    }

    LocatedBlocks locate(NamespaceReader reader, ResolvedInode file, long offset, long length)
        throws IOException {
      LocatedBlocks located = blockLocator.locate(reader, file, offset, length, AccessMode.READ);
      if (readsWithoutCopy) {
        return located;
      }
      Optional<BlockManager.BlockExtent> partial =
          partialChunkCopier.firstNeedingCopy(reader, file, located);
      if (partial.isEmpty() || !HdfsPath.parse(file.path()).isLive()) {
        return located;
      }
      boolean isFrozen =
          file.pathInodes().stream().anyMatch(node -> node.liveState().getFrozenBy() != 0);
      if (clientStopsAtBlockLength()
          && (isFrozen || recentCopyFailures.getIfPresent(file.id()) != null)) {
        return located;
      }
      for (ResolvedInode node : file.pathInodes()) {
        SubtreeFreezer.awaitThawed(node);
      }
      throw new PrerequisiteException(
          "A block of " + call.path() + " has to be copied first",
          new CopyBlock(this, file.id(), partial.get()));
    }

    /** If the copy fails, only a client that stops at the block's length may read without it. */
    void copyOrDoWithout(long file, BlockManager.BlockExtent extent) throws IOException {
      if (tryCopy(file, extent, deadline)) {
        return;
      }
      if (!clientStopsAtBlockLength()) {
        throw new RetriableException(
            ("Cannot read %s now: this client could read past the end of one of its blocks,"
                    + " and that block cannot be copied %s")
                .formatted(
                    call.path(), callRunner.isInSafeMode() ? "in safe mode" : "at the moment"));
      }
      readsWithoutCopy = true;
    }
  }

  private record CopyBlock(ReadCall readCall, long file, BlockManager.BlockExtent extent)
      implements Prerequisite.Action {
    @Override
    public void run() throws IOException {
      readCall.copyOrDoWithout(file, extent);
    }

    @Override
    public boolean hasDeadline() {
      return true;
    }
  }
}
