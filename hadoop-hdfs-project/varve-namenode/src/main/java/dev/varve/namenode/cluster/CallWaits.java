package dev.varve.namenode.cluster;

import java.time.Duration;
import java.util.function.BooleanSupplier;
import org.apache.hadoop.ipc.RetriableException;
import org.jspecify.annotations.Nullable;

/**
 * Keeps calls that wait off the RPC handlers, which heartbeats and all other calls need. A call
 * asks here before it waits for a DataNode, a job or another call.
 */
public final class CallWaits {
  /** Ends a call on a handler. A thread has been reserved on which it runs again from its start. */
  public static final class RunAgainException extends RetriableException {
    private static final long serialVersionUID = 1;

    private RunAgainException() {
      super("The call has to wait, and needs a thread of its own");
    }
  }

  /** A call's wait for the copy of a block: well inside a client's wait for the answer. */
  public static final Duration LONGEST_COPY = Duration.ofSeconds(45);

  private static final ThreadLocal<@Nullable BooleanSupplier> RESERVE_THREAD = new ThreadLocal<>();

  private CallWaits() {}

  /**
   * Whether the current call may wait. Not if too many are waiting already.
   *
   * @throws RunAgainException on a handler, so ask before doing what cannot be repeated
   */
  public static boolean mayWait() throws RunAgainException {
    BooleanSupplier reserve = RESERVE_THREAD.get();
    if (reserve != null && reserve.getAsBoolean()) {
      throw new RunAgainException();
    }
    return reserve == null;
  }

  /** Like {@link #mayWait}, for a call that cannot do without the wait. */
  public static void requireMayWait(String refusal) throws RetriableException {
    if (!mayWait()) {
      throw new RetriableException(refusal + ", and too many calls are waiting already");
    }
  }

  /** Marks the current thread as a handler, which knows how to reserve another for its call. */
  public static void enterHandler(BooleanSupplier reserveThread) {
    RESERVE_THREAD.set(reserveThread);
  }

  public static void leaveHandler() {
    RESERVE_THREAD.remove();
  }
}
