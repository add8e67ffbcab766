/** The store on PostgreSQL: one table of rows, advisory locks, and one round trip for each call. */
@NullMarked
package dev.varve.dal.postgres;

import org.jspecify.annotations.NullMarked;
