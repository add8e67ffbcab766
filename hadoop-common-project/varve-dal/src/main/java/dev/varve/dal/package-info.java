/**
 * The data access layer: tables, keys and transactions over any store back end. It knows nothing
 * about files. Start with {@link dev.varve.dal.TransactionRunner} and {@link
 * dev.varve.dal.Transaction}. Internal to Varve.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
