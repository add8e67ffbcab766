/**
 * A disk's files in HDFS, and the leases that decide who may change them. Start at {@link
 * dev.varve.disk.store.DiskDirectory} and {@link dev.varve.disk.store.WriterLease}. Not part of the
 * API.
 */
@NullMarked
package dev.varve.disk.store;

import org.jspecify.annotations.NullMarked;
