package dev.varve.namenode.http.webhdfs;

import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.http.routing.Route;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.web.resources.AclPermissionParam;
import org.apache.hadoop.hdfs.web.resources.UserParam;

/** Gathers the operations under /webhdfs/v1. */
public final class WebHdfsRoutes {
  private WebHdfsRoutes() {}

  /** DataNodes reach the file system at {@code authority}: a nameservice, or HOST:PORT. */
  public static List<Route> routes(
      Configuration conf,
      String authority,
      ClientProtocol clientProtocol,
      SnapshotProtocol snapshotProtocol,
      BlockInspector blockInspector) {
    UserParam.setUserPattern(
        conf.get(
            HdfsClientConfigKeys.DFS_WEBHDFS_USER_PATTERN_KEY,
            HdfsClientConfigKeys.DFS_WEBHDFS_USER_PATTERN_DEFAULT));
    AclPermissionParam.setAclPermissionPattern(
        conf.get(
            HdfsClientConfigKeys.DFS_WEBHDFS_ACL_PERMISSION_PATTERN_KEY,
            HdfsClientConfigKeys.DFS_WEBHDFS_ACL_PERMISSION_PATTERN_DEFAULT));
    return Stream.of(
            new DataNodeRedirectRoutes(authority, clientProtocol, blockInspector).routes(),
            new NamespaceRoutes(clientProtocol).routes(),
            new AttributeRoutes(conf, clientProtocol).routes(),
            new FileSystemRoutes(conf, authority, clientProtocol).routes(),
            new SnapshotRoutes(clientProtocol).routes(),
            new SnapshotProtocolRoutes(snapshotProtocol).routes())
        .flatMap(List::stream)
        .toList();
  }
}
