package dev.varve.client;

import java.time.Duration;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * A rule to take snapshots of a path periodically. Later releases may add methods: do not implement
 * this.
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public interface Schedule {
  /** The time from one snapshot to the next. */
  Duration period();

  /** How many of its own snapshots the schedule keeps. */
  int keep();
}
