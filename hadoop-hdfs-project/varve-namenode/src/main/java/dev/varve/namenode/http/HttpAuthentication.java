package dev.varve.namenode.http;

import dev.varve.namenode.http.routing.RouteServlet;
import dev.varve.namenode.security.KerberosLogin;
import java.util.Set;
import java.util.TreeSet;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.security.authentication.server.PseudoAuthenticationHandler;

/** Configures how the web server authenticates its users. */
final class HttpAuthentication {
  private static final String PREFIX = "hadoop.http.authentication.";

  private HttpAuthentication() {}

  /**
   * Exempts the health check from authentication, and turns SPNEGO on if RPC uses Kerberos. By
   * default Hadoop's filter trusts the {@code user.name} in a URL even under Kerberos, which would
   * let anybody be the superuser.
   */
  static void configure(Configuration conf) {
    Set<String> anonymousPaths =
        new TreeSet<>(conf.getTrimmedStringCollection(RouteServlet.ANONYMOUS_PATHS_KEY));
    anonymousPaths.addAll(HealthCheckRoutes.PATHS);
    conf.set(RouteServlet.ANONYMOUS_PATHS_KEY, String.join(",", anonymousPaths));
    if (!KerberosLogin.isEnabled(conf)
        || !isPseudoAuthentication(conf.getTrimmed(PREFIX + "type", "simple"))) {
      return;
    }
    conf.set(PREFIX + "type", "kerberos");
    String principal =
        conf.getTrimmed(DFSConfigKeys.DFS_WEB_AUTHENTICATION_KERBEROS_PRINCIPAL_KEY, "");
    // The asterisk stands for every HTTP principal in the keytab.
    conf.set(PREFIX + "kerberos.principal", principal.isEmpty() ? "*" : principal);
    conf.set(
        PREFIX + "kerberos.keytab",
        conf.get(DFSUtil.getSpnegoKeytabKey(conf, DFSConfigKeys.DFS_NAMENODE_KEYTAB_FILE_KEY)));
  }

  private static boolean isPseudoAuthentication(String type) {
    return type.equalsIgnoreCase(PseudoAuthenticationHandler.TYPE)
        || type.equals(PseudoAuthenticationHandler.class.getName());
  }
}
