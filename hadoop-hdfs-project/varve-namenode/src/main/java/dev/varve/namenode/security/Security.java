package dev.varve.namenode.security;

import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.cluster.Chores;
import dev.varve.namenode.cluster.Membership;
import java.io.IOException;
import java.time.Clock;
import org.apache.hadoop.conf.Configuration;

/**
 * The delegation tokens and service-level authorization that a NameNode's RPC and HTTP servers
 * share.
 */
public record Security(DelegationTokens tokens, ServicePolicy policy) {
  /** Also schedules the periodic tasks that roll the tokens' keys and remove expired tokens. */
  public static Security open(
      Configuration conf,
      TransactionRunner runner,
      Membership membership,
      Chores chores,
      Clock clock)
      throws IOException {
    DelegationTokens tokens = new DelegationTokens(conf, runner, clock);
    tokens.schedule(chores, membership);
    return new Security(tokens, new ServicePolicy(conf));
  }
}
