package dev.varve.dal.spi;

import dev.varve.dal.Key;

/** A row as a back end returns it. */
@SuppressWarnings("ArrayRecordComponent") // Never compared, and copying each row would cost.
public record StoredRow(Key key, byte[] value) {}
