/** Checks that the rows of a quiet file system agree with each other. */
@NullMarked
package dev.varve.namenode.verify;

import org.jspecify.annotations.NullMarked;
