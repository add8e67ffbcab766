package dev.varve.client;

import java.util.List;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/**
 * The open files whose DataNodes did not answer when a snapshot was taken. The snapshot has them at
 * the lengths that their writers had last reported, and so may lack flushed bytes. Later releases
 * may add methods: do not implement this.
 */
@InterfaceAudience.Public
@InterfaceStability.Stable
public interface UnconfirmedFiles {
  /** How many there are: at least one. */
  int count();

  /** The paths of the first 20 files when the snapshot was taken. Empty except for a superuser. */
  List<String> paths();
}
