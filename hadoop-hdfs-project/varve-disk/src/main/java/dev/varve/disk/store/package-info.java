/** A disk's files, and the leases that say who may change them. Not part of the API. */
@NullMarked
package dev.varve.disk.store;

import org.jspecify.annotations.NullMarked;
