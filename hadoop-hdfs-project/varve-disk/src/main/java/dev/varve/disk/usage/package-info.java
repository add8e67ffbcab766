/**
 * Counts the live bytes of each segment, in this process or as a MapReduce job. Start at {@link
 * dev.varve.disk.usage.UsageCounter}. Not part of the API.
 */
@NullMarked
package dev.varve.disk.usage;

import org.jspecify.annotations.NullMarked;
