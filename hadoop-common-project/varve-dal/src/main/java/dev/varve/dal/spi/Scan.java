package dev.varve.dal.spi;

import dev.varve.dal.KeyRange;
import dev.varve.dal.Table;

/** A range of one table. */
public record Scan(Table<?> table, KeyRange range) {}
