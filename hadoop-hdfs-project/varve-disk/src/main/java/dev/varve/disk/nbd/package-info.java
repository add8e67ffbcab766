/**
 * A Network Block Device server for one disk. Start at {@link dev.varve.disk.nbd.NbdServer}. Not
 * part of the API.
 */
@NullMarked
package dev.varve.disk.nbd;

import org.jspecify.annotations.NullMarked;
