/**
 * The store on PostgreSQL: one SQL table for all rows, advisory locks, and one round trip for each
 * call. Start with {@link dev.varve.dal.postgres.PostgresSession}; the SQL is in {@link
 * dev.varve.dal.postgres.Statements} and {@code schema.sql}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.postgres;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
