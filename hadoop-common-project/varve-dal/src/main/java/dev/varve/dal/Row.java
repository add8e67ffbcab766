package dev.varve.dal;

/** A row that a scan or a sweep found. */
public record Row<V>(Key key, V value) {}
