package dev.varve.namenode.prerequisite;

import java.io.IOException;

/** Aborts an operation that can run again once its {@link Prerequisite} is satisfied. */
public class PrerequisiteException extends IOException {
  private static final long serialVersionUID = 1;

  private final transient Prerequisite prerequisite;

  public PrerequisiteException(String message, Prerequisite prerequisite) {
    super(message);
    this.prerequisite = prerequisite;
  }

  /** Lets the action be a lambda. */
  public PrerequisiteException(String message, Prerequisite.Action action) {
    this(message, (Prerequisite) action);
  }

  public Prerequisite prerequisite() {
    return prerequisite;
  }
}
