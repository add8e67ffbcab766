package dev.varve.namenode.cluster;

import java.time.Duration;
import java.util.function.BooleanSupplier;
import org.apache.hadoop.ipc.RetriableException;
import org.jspecify.annotations.Nullable;

/**
 * Keeps calls that wait from blocking the RPC handlers, which heartbeats and all other calls need.
 * A call asks {@link #mayWait} before it waits for a DataNode, a job or another call. On a handler,
 * that aborts the call, which then runs again from its start on a thread of its own.
 */
public final class CallWaits {
  /**
   * Aborts a call on an RPC handler. A thread has been reserved, on which the call runs again. This
   * is no {@code PrerequisiteException}, because only the RPC layer can move a call to another
   * thread.
   */
  public static final class RunAgainException extends RetriableException {
    private static final long serialVersionUID = 1;

    private RunAgainException() {
      super("The call has to wait, and needs a thread of its own");
    }
  }

  /** How long a call waits for a block to be copied: well within a client's RPC timeout. */
  public static final Duration MAX_BLOCK_COPY_WAIT = Duration.ofSeconds(45);

  private static final ThreadLocal<@Nullable BooleanSupplier> RESERVE_THREAD = new ThreadLocal<>();

  private CallWaits() {}

  /**
   * Returns true on any thread but an RPC handler. On a handler, returns false if no other thread
   * is free because too many calls are waiting already.
   *
   * @throws RunAgainException on a handler, if a thread was free. The call then runs again from its
   *     start, so ask before doing anything that cannot be repeated.
   */
  public static boolean mayWait() throws RunAgainException {
    BooleanSupplier reserve = RESERVE_THREAD.get();
    if (reserve != null && reserve.getAsBoolean()) {
      throw new RunAgainException();
    }
    return reserve == null;
  }

  /** Like {@link #mayWait}, but throws a {@link RetriableException} instead of returning false. */
  public static void requireMayWait(String refusal) throws RetriableException {
    if (!mayWait()) {
      throw new RetriableException(refusal + ", and too many calls are waiting already");
    }
  }

  /**
   * Marks the current thread as an RPC handler.
   *
   * @param reserveThread tries to reserve another thread for the current call
   */
  public static void enterHandler(BooleanSupplier reserveThread) {
    RESERVE_THREAD.set(reserveThread);
  }

  public static void leaveHandler() {
    RESERVE_THREAD.remove();
  }
}
