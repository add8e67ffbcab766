package dev.varve.namenode.cluster;

/**
 * The wall clock and monotonic clock of a NameNode's machine, from which {@link ClusterClock}
 * derives cluster time.
 */
public interface MachineClock {
  MachineClock SYSTEM =
      new MachineClock() {
        @Override
        public long wallMillis() {
          return System.currentTimeMillis();
        }

        @Override
        public long monotonicNanos() {
          return System.nanoTime();
        }
      };

  /** Like {@link System#currentTimeMillis}. It may be wrong by any amount, and may step. */
  long wallMillis();

  /** Like {@link System#nanoTime}. It drifts, and may stand still while a VM is suspended. */
  long monotonicNanos();
}
