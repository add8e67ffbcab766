/** A NameNode's figures, for Hadoop's metrics system, JMX, Prometheus and the console. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.metrics;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
