/** The contents of files: their extents, their writers' leases, and their removal. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.files;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
