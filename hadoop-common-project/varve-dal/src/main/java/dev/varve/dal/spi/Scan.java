package dev.varve.dal.spi;

import dev.varve.dal.Range;
import dev.varve.dal.Table;

/** A range of one table. */
public record Scan(Table<?> table, Range range) {}
