package dev.varve.namenode.jobs;

import dev.varve.dal.Transaction;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Tree;

/**
 * What a worker has for one transaction.
 *
 * @param job the id under which it freezes inodes: its own, or that of the job that it is part of
 * @param size about how many items to deal with
 */
public record Step(Namespace namespace, long job, int size) {
  public Transaction tx() {
    return namespace.tx();
  }

  public Tree tree() {
    return namespace.tree();
  }
}
