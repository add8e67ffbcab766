package dev.varve.namenode.rpc;

import com.google.common.reflect.Reflection;
import dev.varve.namenode.security.DelegationTokens;
import java.io.IOException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.UserGroupInformation;

/** Puts the checks of who is calling in front of a protocol. */
final class Admissions {
  /** Throws to refuse the user. */
  interface Rule {
    void check(UserGroupInformation user) throws IOException;
  }

  private final DelegationTokens tokens;

  Admissions(DelegationTokens tokens) {
    this.tokens = tokens;
  }

  /** Hadoop checks a token once for each connection, and a busy connection never closes. */
  <T> T toAll(Class<T> protocol, T target) {
    return tokens.areOn() ? by(user -> {}, protocol, target) : target;
  }

  /** Like {@link #toAll}, for those whom the rule admits. Callers in this process are trusted. */
  <T> T by(Rule rule, Class<T> protocol, T target) {
    return Reflection.newProxy(
        protocol,
        (proxy, call, arguments) -> {
          UserGroupInformation user = Server.getRemoteUser();
          if (user != null) {
            tokens.requireStillGood(user);
            rule.check(user);
          }
          return ClientDispatcher.invoke(target, call, arguments);
        });
  }
}
