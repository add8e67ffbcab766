package dev.varve.dal;

/** The key and decoded value of a row that a scan found. */
public record Row<V>(Key key, V value) {}
