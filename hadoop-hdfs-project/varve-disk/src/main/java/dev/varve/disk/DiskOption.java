package dev.varve.disk;

import java.util.Arrays;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.classification.InterfaceStability;

/** Changes how an operation works. One that does not apply is ignored. */
@InterfaceAudience.Public
@InterfaceStability.Stable
public enum DiskOption {
  /** Takes the disk from its writer, which can then write no more and loses unflushed writes. */
  FORCE,

  /** Counts usage with a MapReduce job. */
  MAPREDUCE;

  boolean isIn(DiskOption... options) {
    return Arrays.asList(options).contains(this);
  }
}
