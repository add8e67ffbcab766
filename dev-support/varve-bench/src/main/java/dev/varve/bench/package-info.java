/** Benchmarks that drive Varve and Apache HDFS with the same stock client. */
@NullMarked
package dev.varve.bench;

import org.jspecify.annotations.NullMarked;
