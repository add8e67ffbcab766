package dev.varve.namenode.jobs;

import dev.varve.dal.Transaction;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.NotLeaderException;
import dev.varve.namenode.cluster.SafeMode;
import java.util.Set;
import java.util.function.Supplier;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;

/** Stands in for the cluster in a process that is no NameNode, and so runs no job. */
final class Absent implements Membership, SafeMode {
  @Override
  public long self() {
    return 0;
  }

  @Override
  public Set<Long> live() {
    return Set.of();
  }

  @Override
  public boolean isLeader() {
    return false;
  }

  @Override
  public void fence(Transaction tx) throws NotLeaderException {
    throw new NotLeaderException();
  }

  @Override
  public boolean isOn() {
    return true;
  }

  @Override
  public void check(Supplier<String> refusal) throws SafeModeException {
    throw new SafeModeException(refusal.get() + ". No NameNode is running.");
  }
}
