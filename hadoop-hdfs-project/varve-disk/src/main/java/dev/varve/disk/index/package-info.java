/**
 * The index, which maps a disk's pages to log addresses. Start at {@link
 * dev.varve.disk.index.PageMap}. Not part of the API.
 */
@NullMarked
package dev.varve.disk.index;

import org.jspecify.annotations.NullMarked;
