package dev.varve.namenode.rpc;

import com.google.common.collect.Sets;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Executor;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.locks.LockSupport;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.jspecify.annotations.Nullable;

/**
 * The RPC call queue for a NameNode with an embedded store, whose calls hardly ever block. Waking a
 * thread costs as much as serving such a call, so the queue keeps only a few handlers working, and
 * wakes the most recently used handler first. A handler counts as working only until the next tick,
 * a millisecond later, so a slow call delays other calls no longer than that.
 */
@SuppressWarnings("serial") // Never serialised.
public final class HandlerQueue<E> extends LinkedBlockingQueue<E> {
  private static final Executor NEXT_TICK =
      CompletableFuture.delayedExecutor(1, TimeUnit.MILLISECONDS, Runnable::run);

  /** With this many calls queued, one handler per core may work; with fewer, one per two cores. */
  private static final int BACKLOG = 4;

  private final int cores = Runtime.getRuntime().availableProcessors();
  private final Deque<Thread> idle = new ArrayDeque<>();
  private final Set<Thread> working = Sets.newIdentityHashSet();
  private boolean ticking;

  /** Hadoop calls this constructor by reflection. */
  public HandlerQueue(int capacity) {
    super(capacity);
  }

  /** Makes this the queue of the server on a port, unless the configuration names another. */
  static void setAsDefault(Configuration conf, int port) {
    String setting = "." + CommonConfigurationKeys.IPC_CALLQUEUE_IMPL_KEY;
    String[] sources = conf.getPropertySources(CommonConfigurationKeys.IPC_NAMESPACE + setting);
    if (sources == null || sources[sources.length - 1].equals("core-default.xml")) {
      conf.setIfUnset(
          CommonConfigurationKeys.IPC_NAMESPACE + "." + port + setting,
          HandlerQueue.class.getName());
    }
  }

  @Override
  public void put(E call) throws InterruptedException {
    super.put(call);
    wakeHandlerIfNeeded();
  }

  @Override
  public boolean offer(E call) {
    boolean added = super.offer(call);
    wakeHandlerIfNeeded();
    return added;
  }

  @Override
  public boolean offer(E call, long timeout, TimeUnit unit) throws InterruptedException {
    boolean added = super.offer(call, timeout, unit);
    wakeHandlerIfNeeded();
    return added;
  }

  @Override
  public @Nullable E poll(long timeout, TimeUnit unit) throws InterruptedException {
    Thread self = Thread.currentThread();
    long deadline = System.nanoTime() + unit.toNanos(timeout);
    for (boolean slept = false; ; slept = true) {
      long left = deadline - System.nanoTime();
      synchronized (idle) {
        if (working.add(self) && slept) {
          idle.remove(self);
        }
        E call = poll();
        if (call != null) {
          return call;
        }
        working.remove(self);
        if (Thread.interrupted()) {
          throw new InterruptedException();
        }
        if (left <= 0) {
          return null;
        }
        idle.push(self);
      }
      LockSupport.parkNanos(this, left);
    }
  }

  /**
   * Wakes a handler if too few are working, and schedules a tick if calls are still left waiting.
   */
  private void wakeHandlerIfNeeded() {
    Thread handler = null;
    synchronized (idle) {
      int waiting = size();
      if (waiting > 0 && working.size() < (waiting < BACKLOG ? (cores + 1) / 2 : cores)) {
        handler = idle.poll();
      }
      if (handler != null) {
        working.add(handler);
        waiting--;
      }
      if (waiting > 0 && !ticking) {
        ticking = true;
        NEXT_TICK.execute(this::tick);
      }
    }
    LockSupport.unpark(handler);
  }

  private void tick() {
    synchronized (idle) {
      ticking = false;
      working.clear();
    }
    wakeHandlerIfNeeded();
  }
}
