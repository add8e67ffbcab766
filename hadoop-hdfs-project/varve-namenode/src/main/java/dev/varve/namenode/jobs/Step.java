package dev.varve.namenode.jobs;

import dev.varve.dal.Transaction;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceWriter;

/**
 * What a worker is given for one step, which is one transaction.
 *
 * @param job the id under which the step freezes inodes: its own job's, or the parent job's
 * @param size about how many items to process
 */
public record Step(NamespaceWriter namespace, long job, int size) {
  public Transaction tx() {
    return namespace.tx();
  }

  public NamespaceReader reader() {
    return namespace.reader();
  }
}
