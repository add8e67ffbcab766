package dev.varve.dal;

/** How a row is held until the transaction ends. */
public enum LockMode {
  SHARED,
  EXCLUSIVE
}
