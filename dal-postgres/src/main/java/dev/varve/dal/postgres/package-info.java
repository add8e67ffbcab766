/** The store on PostgreSQL: one table of rows, advisory locks, and one round trip for each call. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.postgres;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
