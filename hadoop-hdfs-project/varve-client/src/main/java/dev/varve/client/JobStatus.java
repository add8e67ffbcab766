package dev.varve.client;

import java.time.Instant;
import java.util.Optional;
import java.util.OptionalLong;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** A background job at one moment. Later releases may add methods: do not implement this. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public interface JobStatus {
  /** Whether a job has ended, and how. A stalled job is running, and a cancelled one fails. */
  enum State {
    RUNNING,
    SUCCEEDED,
    FAILED
  }

  /** The exception that ended a job, or a step of it. */
  interface Failure {
    /** The exception's fully qualified class name. */
    String className();

    /** The exception's message. */
    String message();
  }

  /** Why a running job makes no progress: a step keeps failing, and is tried again with pauses. */
  interface Stall {
    /** The job whose step fails: this one, or one that it waits for. */
    long job();

    /** The last error; empty if the failing step belongs to a job that the user may not see. */
    Optional<Failure> error();

    /** When the step first failed. */
    Instant since();

    /** How many times in a row the step has failed. */
    int attempts();
  }

  /** The number by which every NameNode knows the job. */
  long id();

  /** A lower-case word such as {@code rollback}, {@code clone} or {@code verify}. */
  String kind();

  /** The path that the job works on; empty if it has none. */
  String path();

  /** Who started it. */
  String user();

  /** When it started. */
  Instant startTime();

  /** Whether it has ended, and how. */
  State state();

  /** What it is doing, in words for people. */
  String phase();

  /** The units of work done so far. */
  long done();

  /** The units of work in all, where that is known. */
  OptionalLong total();

  /** Why the job failed; present exactly when its state is {@code FAILED}. */
  Optional<Failure> failure();

  /** The findings of a verify job; present at the latest when the job has succeeded. */
  Optional<Verification> verification();

  /** Present while the job is stalled, or waits for one that is. */
  default Optional<Stall> stall() {
    return Optional.empty();
  }

  /** The job that has to end before this one can go on. */
  default OptionalLong waitingFor() {
    return OptionalLong.empty();
  }

  /** The user who cancelled the job. A cancelled job may still be running, to clean up. */
  default Optional<String> cancelledBy() {
    return Optional.empty();
  }
}
