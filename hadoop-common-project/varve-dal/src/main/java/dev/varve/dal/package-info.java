/** Tables, keys and transactions over any store. Internal to Varve. */
@NullMarked
package dev.varve.dal;

import org.jspecify.annotations.NullMarked;
