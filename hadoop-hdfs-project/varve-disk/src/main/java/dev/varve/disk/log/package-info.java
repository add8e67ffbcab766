/**
 * Appends records to the log, and reads them back for recovery and cleaning. Start at {@link
 * dev.varve.disk.log.LogWriter}. Not part of the API.
 */
@NullMarked
package dev.varve.disk.log;

import org.jspecify.annotations.NullMarked;
