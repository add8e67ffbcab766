/** Writing records to the log, and reading them back in order. Not part of the API. */
@NullMarked
package dev.varve.disk.log;

import org.jspecify.annotations.NullMarked;
