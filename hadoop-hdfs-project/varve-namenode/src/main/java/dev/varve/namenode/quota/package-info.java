/**
 * Name, space and storage-type quotas: what a directory is charged, and the counters that follow
 * it.
 */
@NullMarked
package dev.varve.namenode.quota;

import org.jspecify.annotations.NullMarked;
