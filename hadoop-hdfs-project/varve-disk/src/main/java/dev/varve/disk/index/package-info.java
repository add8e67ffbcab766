/** The map from a disk's pages to their places in the log. Not part of the API. */
@NullMarked
package dev.varve.disk.index;

import org.jspecify.annotations.NullMarked;
