/** Tables, keys and transactions over any store. Internal to Varve. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
