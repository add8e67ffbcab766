/** Counts how much of each segment is still needed. Not part of the API. */
@NullMarked
package dev.varve.disk.usage;

import org.jspecify.annotations.NullMarked;
