/**
 * The Java API for the snapshot operations that Apache's HDFS client lacks. Start at {@link
 * dev.varve.client.SnapshotAdmin}.
 */
@InterfaceAudience.Public
@NullMarked
package dev.varve.client;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
