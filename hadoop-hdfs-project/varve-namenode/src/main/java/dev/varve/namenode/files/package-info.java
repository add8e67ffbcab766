/** The contents of files: their extents, their writers' leases, and their removal. */
@NullMarked
package dev.varve.namenode.files;

import org.jspecify.annotations.NullMarked;
