/** The bytes that a disk stores, as docs/virtual-disk.md specifies them. Not part of the API. */
@NullMarked
package dev.varve.disk.format;

import org.jspecify.annotations.NullMarked;
