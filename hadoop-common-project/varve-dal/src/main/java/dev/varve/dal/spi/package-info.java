/** The contract that a store back end implements. Internal to Varve. */
@NullMarked
package dev.varve.dal.spi;

import org.jspecify.annotations.NullMarked;
