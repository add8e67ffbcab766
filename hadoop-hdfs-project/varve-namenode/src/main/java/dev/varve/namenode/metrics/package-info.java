/**
 * A NameNode's metrics, for Hadoop's metrics system, JMX, Prometheus and the console. {@code
 * MetricDefinitions} defines them, and {@code NameNodeMetrics} publishes them.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.metrics;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
