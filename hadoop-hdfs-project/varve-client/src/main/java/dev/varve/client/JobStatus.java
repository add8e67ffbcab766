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
  /** Whether a job has ended, and how. */
  enum State {
    RUNNING,
    SUCCEEDED,
    FAILED
  }

  /** The exception that ended a job. */
  interface Failure {
    /** The exception's fully qualified class name. */
    String className();

    /** The exception's message. */
    String message();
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

  /** Why it failed; present exactly when it has. */
  Optional<Failure> failure();

  /** The findings of a verify job; present at the latest when it has succeeded. */
  Optional<Verification> verification();
}
