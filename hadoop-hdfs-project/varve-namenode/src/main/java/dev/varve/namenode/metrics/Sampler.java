package dev.varve.namenode.metrics;

import com.google.common.util.concurrent.Futures;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import com.google.common.util.concurrent.Uninterruptibles;
import java.io.Closeable;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeoutException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Caches a value that is read from the store. The value is refreshed only when somebody asks for
 * it, and on a separate thread, so that a slow store never holds up the other metrics.
 */
final class Sampler<T> implements Closeable {
  private static final Logger LOG = LoggerFactory.getLogger(Sampler.class);
  private static final Duration MAX_WAIT = Duration.ofSeconds(1);

  /**
   * The pause after a sample is at least this many times as long as the sample took, which bounds
   * the load on a large store.
   */
  private static final int PAUSE_FACTOR = 20;

  private final String name;
  private final Duration interval;
  private final Callable<T> source;
  private final ExecutorService thread;
  private volatile Optional<T> latest = Optional.empty();
  private volatile long dueAtNanos = System.nanoTime();
  private Future<?> sampling = Futures.immediateVoidFuture();

  Sampler(String name, Duration interval, Callable<T> source) {
    this.name = name;
    this.interval = interval;
    this.source = source;
    this.thread =
        Executors.newSingleThreadExecutor(
            new ThreadFactoryBuilder().setNameFormat(name).setDaemon(true).build());
  }

  /**
   * Returns the last sample, after waiting briefly if a new one is due. Empty if the last attempt
   * failed.
   */
  synchronized Optional<T> get() {
    if (sampling.isDone() && System.nanoTime() - dueAtNanos >= 0 && !thread.isShutdown()) {
      sampling = thread.submit(this::sample);
      try {
        Uninterruptibles.getUninterruptibly(sampling, MAX_WAIT);
      } catch (ExecutionException | TimeoutException e) {
        LOG.debug("No new {} yet", name, e);
      }
    }
    return latest;
  }

  @Override
  public synchronized void close() {
    thread.shutdownNow();
    if (!Uninterruptibles.awaitTerminationUninterruptibly(thread, Duration.ofSeconds(10))) {
      LOG.warn("The {} is still waiting for the store", name);
    }
  }

  private void sample() {
    long began = System.nanoTime();
    try {
      latest = Optional.of(source.call());
      long now = System.nanoTime();
      dueAtNanos = now + Math.max(interval.toNanos(), (now - began) * PAUSE_FACTOR);
    } catch (Exception e) {
      latest = Optional.empty();
      dueAtNanos = System.nanoTime() + MAX_WAIT.toNanos();
      LOG.warn("The metrics will lack the {}: {}", name, e.toString());
    }
  }
}
