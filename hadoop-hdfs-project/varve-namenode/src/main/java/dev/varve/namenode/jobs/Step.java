package dev.varve.namenode.jobs;

import dev.varve.dal.Transaction;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Tree;

/**
 * What a worker is given for one step, which is one transaction.
 *
 * @param job the id under which the step freezes inodes: its own job's, or the parent job's
 * @param size about how many items to process
 */
public record Step(Namespace namespace, long job, int size) {
  public Transaction tx() {
    return namespace.tx();
  }

  public Tree tree() {
    return namespace.tree();
  }
}
