package dev.varve.namenode.cluster;

import java.time.Duration;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.LongSupplier;

/** A machine whose clocks follow the true time, with the errors that a test gives them. */
public final class FakeMachineClock implements MachineClock {
  private final MachineClock truth;
  private final AtomicLong monotonicError = new AtomicLong();
  private final AtomicLong passedMillis = new AtomicLong();
  private volatile long wallError;

  /** In real time. */
  public FakeMachineClock() {
    truth = MachineClock.SYSTEM;
  }

  /** In a time that the test controls. */
  public FakeMachineClock(LongSupplier trueMillis) {
    truth =
        new MachineClock() {
          @Override
          public long wallMillis() {
            return trueMillis.getAsLong();
          }

          @Override
          public long monotonicNanos() {
            return TimeUnit.MILLISECONDS.toNanos(trueMillis.getAsLong());
          }
        };
  }

  /** Puts the wall clock this far ahead of the true time. */
  public FakeMachineClock setWallError(Duration error) {
    wallError = error.toMillis();
    return this;
  }

  /** Moves both clocks on, as if that much time had passed for this machine alone. */
  public void advance(Duration time) {
    passedMillis.addAndGet(time.toMillis());
  }

  /** Makes the monotonic clock gain this much, or lose it. */
  public void addMonotonicError(Duration time) {
    monotonicError.addAndGet(time.toNanos());
  }

  @Override
  public long wallMillis() {
    return truth.wallMillis() + passedMillis.get() + wallError;
  }

  @Override
  public long monotonicNanos() {
    return truth.monotonicNanos()
        + TimeUnit.MILLISECONDS.toNanos(passedMillis.get())
        + monotonicError.get();
  }
}
