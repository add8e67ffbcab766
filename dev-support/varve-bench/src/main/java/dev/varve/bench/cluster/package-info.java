/**
 * The part {@code cluster}: hundreds of DataNodes, simulated in this process, against Varve and
 * then Apache HDFS. Start at {@link dev.varve.bench.cluster.ClusterBenchmark}.
 */
@NullMarked
package dev.varve.bench.cluster;

import org.jspecify.annotations.NullMarked;
