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
 * The call queue for a store in this process, whose calls hardly ever wait. Waking a thread costs
 * as much as such a call, so it lets a few handlers work through the calls, those that worked last
 * first. A handler counts as working only until the next tick, so a slow call holds up no other for
 * longer than that.
 */
@SuppressWarnings("serial") // Never serialised.
public final class HandlerQueue<E> extends LinkedBlockingQueue<E> {
  private static final Executor NEXT_TICK =
      CompletableFuture.delayedExecutor(1, TimeUnit.MILLISECONDS, Runnable::run);

  /** With so many calls waiting, every core gets a handler; with fewer, every other core. */
  private static final int BACKLOG = 4;

  private final int cores = Runtime.getRuntime().availableProcessors();
  private final Deque<Thread> idle = new ArrayDeque<>();
  private final Set<Thread> working = Sets.newIdentityHashSet();
  private boolean ticking;

  /** For Hadoop, which makes the queue that the configuration names. */
  public HandlerQueue(int capacity) {
    super(capacity);
  }

  /** Makes this the queue of the server on a port, unless the configuration names another. */
  static void prefer(Configuration conf, int port) {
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
    rouse();
  }

  @Override
  public boolean offer(E call) {
    boolean added = super.offer(call);
    rouse();
    return added;
  }

  @Override
  public boolean offer(E call, long timeout, TimeUnit unit) throws InterruptedException {
    boolean added = super.offer(call, timeout, unit);
    rouse();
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

  /** Wakes a handler if too few work, and sees to a tick for as long as calls are left waiting. */
  private void rouse() {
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
    rouse();
  }
}
