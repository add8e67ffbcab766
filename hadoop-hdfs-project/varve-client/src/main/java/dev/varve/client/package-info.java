/** The Java API for the snapshot operations that stock HDFS clients lack. */
@InterfaceAudience.Public
@NullMarked
package dev.varve.client;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
