/**
 * The contents of files: their extents, the leases of their writers, and their deletion. {@link
 * dev.varve.namenode.files.FileServices} lists the parts. Start at {@link
 * dev.varve.namenode.files.BlockLocator} for reading and at {@link
 * dev.varve.namenode.files.WriteFileOps} for writing.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.files;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
