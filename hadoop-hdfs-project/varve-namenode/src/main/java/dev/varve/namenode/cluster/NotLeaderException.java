package dev.varve.namenode.cluster;

import java.io.IOException;

/** A leader's transaction was fenced off: another NameNode leads now, or none does. */
public final class NotLeaderException extends IOException {
  private static final long serialVersionUID = 1;

  public NotLeaderException() {
    super("This NameNode does not lead");
  }
}
