/**
 * Benchmarks that drive Varve and Apache HDFS with the same stock client. Start at {@link
 * dev.varve.bench.Bench}, which lists them.
 */
@NullMarked
package dev.varve.bench;

import org.jspecify.annotations.NullMarked;
