/**
 * The on-disk format, as docs/virtual-disk.md specifies it. Start at {@link
 * dev.varve.disk.format.Checkpoint} and {@link dev.varve.disk.format.RecordHeader}. Not part of the
 * API.
 */
@NullMarked
package dev.varve.disk.format;

import org.jspecify.annotations.NullMarked;
