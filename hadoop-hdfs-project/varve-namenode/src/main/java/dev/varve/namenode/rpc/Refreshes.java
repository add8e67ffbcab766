package dev.varve.namenode.rpc;

import dev.varve.namenode.security.ServicePolicy;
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
final class Refreshes
    implements RefreshAuthorizationPolicyProtocol,
        RefreshUserMappingsProtocol,
        RefreshCallQueueProtocol,
        GenericRefreshProtocol,
        GetUserMappingsProtocol {

  private final Configuration conf;
  private final ServicePolicy policy;
  private final ObjIntConsumer<Configuration> chooseQueue;
  private final List<RPC.Server> servers = new CopyOnWriteArrayList<>();

  Refreshes(Configuration conf, ServicePolicy policy, ObjIntConsumer<Configuration> chooseQueue) {
    this.chooseQueue = chooseQueue;
    this.conf = conf;
    this.policy = policy;
    ProxyUsers.refreshSuperUserGroupsConfiguration(conf);
  }

  /** Applies the service ACLs to the server, and includes the server in later refreshes. */
  void cover(RPC.Server server) {
    servers.add(server);
    if (policy.hasLists()) {
      server.refreshServiceAcl(conf, ServicePolicy.PROTOCOLS);
    }
  }

  @Override
  public void refreshServiceAcl() throws IOException {
    if (!policy.hasLists()) {
      throw new AuthorizationException("Service Level Authorization not enabled!");
    }
    Configuration fresh = reloaded();
    policy.reload(fresh);
    servers.forEach(server -> server.refreshServiceAcl(fresh, ServicePolicy.PROTOCOLS));
  }

  @Override
  public void refreshUserToGroupsMappings() {
    Groups.getUserToGroupsMappingService().refresh();
  }

  @Override
  public void refreshSuperUserGroupsConfiguration() {
    ProxyUsers.refreshSuperUserGroupsConfiguration(reloaded());
  }

  @Override
  public void refreshCallQueue() {
    Configuration fresh = reloaded();
    for (RPC.Server server : servers) {
      chooseQueue.accept(fresh, server.getPort());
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
  private Configuration reloaded() {
    Configuration fresh = new Configuration(conf);
    fresh.reloadConfiguration();
    return fresh;
  }
}
