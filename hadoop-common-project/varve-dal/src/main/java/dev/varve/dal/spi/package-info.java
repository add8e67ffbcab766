/** The contract that a store back end implements. Internal to Varve. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.spi;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
