/**
 * Name, space and storage-type quotas: what a directory is charged, and the counters that follow
 * it.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.quota;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
