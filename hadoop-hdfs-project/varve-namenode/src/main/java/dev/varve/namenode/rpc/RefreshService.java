package dev.varve.namenode.rpc;

import dev.varve.namenode.security.ServiceAuthorizer;
import java.io.IOException;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.ObjIntConsumer;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.ipc.GenericRefreshProtocol;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RefreshCallQueueProtocol;
import org.apache.hadoop.ipc.RefreshRegistry;
import org.apache.hadoop.ipc.RefreshResponse;
import org.apache.hadoop.security.Groups;
import org.apache.hadoop.security.RefreshUserMappingsProtocol;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.authorize.AuthorizationException;
import org.apache.hadoop.security.authorize.ProxyUsers;
import org.apache.hadoop.security.authorize.RefreshAuthorizationPolicyProtocol;
import org.apache.hadoop.tools.GetUserMappingsProtocol;

/**
 * Serves the refresh commands of {@code hdfs dfsadmin}, apart from -refreshNodes, and {@code hdfs
 * groups}.
 */
final class RefreshService
    implements RefreshAuthorizationPolicyProtocol,
        RefreshUserMappingsProtocol,
        RefreshCallQueueProtocol,
        GenericRefreshProtocol,
        GetUserMappingsProtocol {

  private final Configuration conf;
  private final ServiceAuthorizer authorizer;
  private final ObjIntConsumer<Configuration> callQueueSelector;
  private final List<RPC.Server> servers = new CopyOnWriteArrayList<>();

  RefreshService(
      Configuration conf,
      ServiceAuthorizer authorizer,
      ObjIntConsumer<Configuration> callQueueSelector) {
    this.callQueueSelector = callQueueSelector;
    this.conf = conf;
    this.authorizer = authorizer;
    ProxyUsers.refreshSuperUserGroupsConfiguration(conf);
  }

  /** Applies the service ACLs to the server, and includes the server in later refreshes. */
  void addServer(RPC.Server server) {
    servers.add(server);
    if (authorizer.isServiceAuthEnabled()) {
      server.refreshServiceAcl(conf, ServiceAuthorizer.POLICY_PROVIDER);
    }
  }

  @Override
  public void refreshServiceAcl() throws IOException {
    if (!authorizer.isServiceAuthEnabled()) {
      throw new AuthorizationException("Service Level Authorization not enabled!");
    }
    Configuration fresh = reloadConfiguration();
    authorizer.refreshServiceAcl(fresh);
    servers.forEach(server -> server.refreshServiceAcl(fresh, ServiceAuthorizer.POLICY_PROVIDER));
  }

  @Override
  public void refreshUserToGroupsMappings() {
    Groups.getUserToGroupsMappingService().refresh();
  }

  @Override
  public void refreshSuperUserGroupsConfiguration() {
    ProxyUsers.refreshSuperUserGroupsConfiguration(reloadConfiguration());
  }

  @Override
  public void refreshCallQueue() {
    Configuration fresh = reloadConfiguration();
    for (RPC.Server server : servers) {
      callQueueSelector.accept(fresh, server.getPort());
      server.refreshCallQueue(fresh);
    }
  }

  @Override
  public Collection<RefreshResponse> refresh(String identifier, String[] args) {
    return RefreshRegistry.defaultRegistry().dispatch(identifier, args);
  }

  @Override
  public String[] getGroupsForUser(String user) {
    return UserGroupInformation.createRemoteUser(user).getGroupNames();
  }

  /** Reads the configuration files again. Settings from the command line still override them. */
  private Configuration reloadConfiguration() {
    Configuration fresh = new Configuration(conf);
    fresh.reloadConfiguration();
    return fresh;
  }
}
