package dev.varve.namenode.security;

import com.google.common.collect.ObjectArrays;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.namenode.cluster.SuperuserChecker;
import java.io.IOException;
import java.net.InetAddress;
import java.util.regex.Pattern;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeys;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.HDFSPolicyProvider;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.SecurityUtil;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.UserGroupInformation.AuthenticationMethod;
import org.apache.hadoop.security.authentication.util.KerberosUtil;
import org.apache.hadoop.security.authorize.AuthorizationException;
import org.apache.hadoop.security.authorize.PolicyProvider;
import org.apache.hadoop.security.authorize.Service;
import org.apache.hadoop.security.authorize.ServiceAuthorizationManager;
import org.jspecify.annotations.Nullable;

/**
 * Service-level authorization: who may use which protocol, whatever the permissions of any file.
 */
public final class ServiceAuthorizer {
  /**
   * Apache's policy provider, extended so that the client protocol's ACL also covers {@link
   * SnapshotProtocol}.
   */
  public static final PolicyProvider POLICY_PROVIDER =
      new HDFSPolicyProvider() {
        @Override
        public Service[] getServices() {
          return ObjectArrays.concat(
              super.getServices(),
              new Service(
                  CommonConfigurationKeys.SECURITY_CLIENT_PROTOCOL_ACL, SnapshotProtocol.class));
        }
      };

  private final Configuration conf;
  private final boolean isServiceAuthEnabled;
  private final boolean kerberos;
  private final SuperuserChecker superuserChecker;
  private final Pattern dataNodePrincipal;
  private final ServiceAuthorizationManager authorizationManager =
      new ServiceAuthorizationManager();

  ServiceAuthorizer(Configuration conf) throws IOException {
    this.conf = conf;
    isServiceAuthEnabled =
        conf.getBoolean(CommonConfigurationKeysPublic.HADOOP_SECURITY_AUTHORIZATION, false);
    kerberos = KerberosLogin.isEnabled(conf);
    superuserChecker = new SuperuserChecker(conf);
    dataNodePrincipal =
        principalPattern(conf.getTrimmed(DFSConfigKeys.DFS_DATANODE_KERBEROS_PRINCIPAL_KEY, ""));
    if (isServiceAuthEnabled) {
      refreshServiceAcl(conf);
    }
  }

  /** Whether the ACLs of hadoop-policy.xml are enforced. */
  public boolean isServiceAuthEnabled() {
    return isServiceAuthEnabled;
  }

  public void refreshServiceAcl(Configuration fresh) {
    authorizationManager.refresh(fresh, POLICY_PROVIDER);
  }

  /**
   * Checks the user of an HTTP request against the client protocol's ACLs. Hadoop's RPC server does
   * this itself for RPC calls.
   */
  public void requireClient(UserGroupInformation user, @Nullable InetAddress address)
      throws AuthorizationException {
    if (isServiceAuthEnabled) {
      authorizationManager.authorize(user, ClientProtocol.class, conf, address);
    }
  }

  /**
   * Under Kerberos, requires a Kerberos login as the DataNode principal or a superuser. A caller
   * who is accepted as a DataNode gets the block keys, and with them access to every block.
   */
  public void requireDataNode(UserGroupInformation user) throws AccessControlException {
    boolean admitted =
        user.getAuthenticationMethod() == AuthenticationMethod.KERBEROS
            && (dataNodePrincipal.matcher(user.getUserName()).matches()
                || superuserChecker.isSuperuser(user));
    if (kerberos && !admitted) {
      throw new AccessControlException(
          "Access denied for user %s. A DataNode must log in as %s, or as a superuser"
              .formatted(user.getUserName(), DFSConfigKeys.DFS_DATANODE_KERBEROS_PRINCIPAL_KEY));
    }
  }

  /**
   * Under Kerberos, requires a superuser even if permissions are off, since a balancer gets the
   * block keys too.
   */
  public void requireBalancer(UserGroupInformation user) throws AccessControlException {
    if (kerberos && !superuserChecker.isSuperuser(user)) {
      throw new AccessControlException(
          "Access denied for user %s. Superuser privilege is required"
              .formatted(user.getShortUserName()));
    }
  }

  /**
   * A pattern that matches the principal with any host for _HOST. A principal without a realm gets
   * the default realm, as it does at login.
   */
  private static Pattern principalPattern(String principal) {
    String whole =
        principal.isEmpty() || principal.contains("@")
            ? principal
            : principal + "@" + KerberosUtil.getDefaultRealmProtected();
    return Pattern.compile(
        Pattern.quote(whole).replace(SecurityUtil.HOSTNAME_PATTERN, "\\E[^/@]+\\Q"));
  }
}
