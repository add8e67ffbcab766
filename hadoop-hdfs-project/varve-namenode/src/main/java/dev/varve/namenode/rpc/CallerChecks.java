package dev.varve.namenode.rpc;

import com.google.common.reflect.Reflection;
import dev.varve.namenode.security.DelegationTokenStore;
import java.io.IOException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.UserGroupInformation;

/** Wraps a protocol's implementation in a proxy that checks the remote user before each call. */
final class CallerChecks {
  /** Throws to refuse the user. */
  interface Rule {
    void check(UserGroupInformation user) throws IOException;
  }

  private final DelegationTokenStore tokens;

  CallerChecks(DelegationTokenStore tokens) {
    this.tokens = tokens;
  }

  /**
   * Checks on each call that the caller's delegation token, if any, is still valid. Hadoop checks
   * it only when the connection opens, and a busy connection never closes.
   */
  <T> T withTokenCheck(Class<T> protocol, T target) {
    return tokens.isEnabled() ? withRule(user -> {}, protocol, target) : target;
  }

  /**
   * Like {@link #withTokenCheck}, and also applies the rule. Calls that do not come over RPC are
   * not checked.
   */
  <T> T withRule(Rule rule, Class<T> protocol, T target) {
    return Reflection.newProxy(
        protocol,
        (proxy, call, arguments) -> {
          UserGroupInformation user = Server.getRemoteUser();
          if (user != null) {
            tokens.checkUserTokens(user);
            rule.check(user);
          }
          return ClientDispatcher.invoke(target, call, arguments);
        });
  }
}
