/** What the benchmarks share: options, child processes, timing and the report. */
@NullMarked
package dev.varve.bench.harness;

import org.jspecify.annotations.NullMarked;
