package dev.varve.namenode.prerequisite;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import org.apache.hadoop.ipc.RetriableException;

/** Runs an operation, satisfies each {@link Prerequisite} that it throws, and runs it again. */
public final class PrerequisiteLoop {
  /** Stops an operation whose prerequisites are undone as fast as they are satisfied. */
  static final int MAX_PREREQUISITES = 1_000;

  /** One run of the operation. */
  public interface Attempt<T> {
    T run() throws IOException;
  }

  /** Satisfies prerequisites in the way that suits one kind of operation. */
  public interface Handler {
    /** Returns false to end the operation with the prerequisite's exception instead. */
    boolean satisfy(Prerequisite prerequisite) throws IOException;
  }

  private PrerequisiteLoop() {}

  /** For background work: runs each {@link Prerequisite.Action}, and throws other prerequisites. */
  public static <T> T run(Attempt<T> attempt) throws IOException {
    return run(attempt, PrerequisiteLoop::runIfAction);
  }

  /**
   * Returns the result of the first attempt that needs nothing more.
   *
   * @throws RetriableException after too many prerequisites that have no deadline of their own
   */
  public static <T> T run(Attempt<T> attempt, Handler handler) throws IOException {
    PrerequisiteException needed = null;
    int counted = 0;
    while (true) {
      Prerequisite prerequisite = needed == null ? null : needed.prerequisite();
      boolean succeeded = false;
      try {
        if (prerequisite != null && !handler.satisfy(prerequisite)) {
          break;
        }
        T result = attempt.run();
        succeeded = true;
        return result;
      } catch (PrerequisiteException e) {
        if (!e.prerequisite().hasDeadline() && ++counted > MAX_PREREQUISITES) {
          throw new RetriableException(e.getMessage() + ", again and again");
        }
        needed = e;
      } finally {
        if (prerequisite instanceof Prerequisite.Action action) {
          action.release(succeeded);
        }
      }
    }
    throw requireNonNull(needed);
  }

  private static boolean runIfAction(Prerequisite prerequisite) throws IOException {
    if (prerequisite instanceof Prerequisite.Action action) {
      action.run();
      return true;
    }
    return false;
  }
}
