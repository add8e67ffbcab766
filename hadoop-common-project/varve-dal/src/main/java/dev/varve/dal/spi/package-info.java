/**
 * The contract that a store back end implements. Start with {@link dev.varve.dal.spi.Store} and
 * {@link dev.varve.dal.spi.Session}. Internal to Varve.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.spi;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
