package dev.varve.namenode.cluster;

import java.io.IOException;

/**
 * A transaction that only the leader may commit was fenced off, because this NameNode is not the
 * leader.
 */
public final class NotLeaderException extends IOException {
  private static final long serialVersionUID = 1;

  public NotLeaderException() {
    super("This NameNode does not lead");
  }
}
