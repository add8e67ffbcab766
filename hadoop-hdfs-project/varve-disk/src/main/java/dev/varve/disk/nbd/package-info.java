/** A Network Block Device server for one disk. Not part of the API. */
@NullMarked
package dev.varve.disk.nbd;

import org.jspecify.annotations.NullMarked;
