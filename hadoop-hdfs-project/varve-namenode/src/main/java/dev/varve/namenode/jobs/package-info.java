/** Work that is too big for one transaction, done as a series of small ones. */
@NullMarked
package dev.varve.namenode.jobs;

import org.jspecify.annotations.NullMarked;
