/** A NameNode's figures, for Hadoop's metrics system, JMX, Prometheus and the console. */
@NullMarked
package dev.varve.namenode.metrics;

import org.jspecify.annotations.NullMarked;
