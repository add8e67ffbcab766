package dev.varve.client;

import java.util.List;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** What a check of the store found. Later releases may add methods: do not implement this. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public interface Verification {
  /** The first problems found, one sentence each; may be fewer than {@link #problemCount}. */
  List<String> problems();

  /** How many problems there are; zero if the invariants hold. */
  long problemCount();

  /** One line on what was checked. */
  String summary();

  /** A line on each job that was unfinished, with what was left unchecked because of it. */
  List<String> notes();
}
