package dev.varve.namenode.security;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Membership;
import dev.varve.namenode.cluster.PeriodicTasks;
import java.io.IOException;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;

/**
 * The delegation tokens and service-level authorization that a NameNode's RPC and HTTP servers
 * share.
 */
public record NameNodeSecurity(DelegationTokenStore tokens, ServiceAuthorizer authorizer) {
  /** Also schedules the periodic tasks that roll the tokens' keys and remove expired tokens. */
  public static NameNodeSecurity open(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      PeriodicTasks tasks,
      Clock clock)
      throws IOException {
    DelegationTokenStore tokens = new DelegationTokenStore(conf, runner, clock);
    tokens.scheduleTasks(tasks, membership);
    return new NameNodeSecurity(tokens, new ServiceAuthorizer(conf));
  }
}
