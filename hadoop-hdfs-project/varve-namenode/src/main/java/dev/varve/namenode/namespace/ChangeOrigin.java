package dev.varve.namenode.namespace;

/**
 * On whose behalf a transaction changes the namespace.
 *
 * @param caller whose permissions apply
 * @param isInternal whether the NameNode is doing work of its own, such as a rollback or a purge.
 *     No client could be told of a refusal, so a {@link NamespaceListener} must let the change
 *     through
 * @param job the job whose freezes do not stop the change; 0 for none
 */
public record ChangeOrigin(Caller caller, boolean isInternal, long job) {
  public static final ChangeOrigin INTERNAL = new ChangeOrigin(Caller.SYSTEM, true, 0);

  /** A change that a client has asked for. */
  public static ChangeOrigin client(Caller caller) {
    return new ChangeOrigin(caller, false, 0);
  }

  public ChangeOrigin inJob(long id) {
    return new ChangeOrigin(caller, isInternal, id);
  }
}
