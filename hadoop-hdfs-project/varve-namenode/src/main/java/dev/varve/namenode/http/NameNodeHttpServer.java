package dev.varve.namenode.http;

import com.google.common.collect.ImmutableList;
import com.google.common.collect.Multimaps;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.namenode.files.CorruptFileFinder;
import dev.varve.namenode.http.fsck.FsckHandler;
import dev.varve.namenode.http.routing.CrossSiteFilter;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import dev.varve.namenode.http.routing.RouteServlet;
import dev.varve.namenode.http.webhdfs.WebHdfsRoutes;
import dev.varve.namenode.metrics.MonitoredNameNode;
import dev.varve.namenode.metrics.NameNodeMetrics;
import dev.varve.namenode.security.CommandAuditor;
import dev.varve.namenode.security.NameNodeSecurity;
import java.io.Closeable;
import java.io.File;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Collection;
import java.util.EnumSet;
import java.util.List;
import java.util.Optional;
import javax.servlet.DispatcherType;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.DFSUtil;
import org.apache.hadoop.hdfs.HAUtil;
import org.apache.hadoop.hdfs.client.HdfsClientConfigKeys;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.web.WebHdfsFileSystem;
import org.apache.hadoop.http.HttpServer2;
import org.apache.hadoop.security.http.RestCsrfPreventionFilter;
import org.eclipse.jetty.servlet.FilterHolder;
import org.eclipse.jetty.servlet.ServletHolder;
import org.eclipse.jetty.webapp.WebAppContext;

/**
 * The NameNode's web server: Hadoop's HttpServer2 and its authentication filters, in front of the
 * routes that {@link #routeTable} lists.
 */
@InterfaceAudience.Private
public final class NameNodeHttpServer implements Closeable {
  /**
   * The web application's name, which locates the console's files on the class path and names the
   * request log.
   */
  private static final String APPLICATION = "namenode";

  private static final String PROMETHEUS_TEXT = "text/plain; version=0.0.4; charset=utf-8";

  /**
   * The servlet attribute in which Hadoop looks for the verifier of delegation tokens. Without a
   * verifier, Hadoop trusts every token.
   */
  private static final String TOKEN_VERIFIER_ATTRIBUTE = "name.node";

  /** The parts of the NameNode that the routes call. */
  public record Dependencies(
      MonitoredNameNode nameNode,
      ClientProtocol clientProtocol,
      SnapshotProtocol snapshotProtocol,
      CorruptFileFinder corruptFileFinder,
      NameNodeMetrics metrics,
      CommandAuditor auditor,
      NameNodeSecurity security) {}

  private final Configuration conf;
  private final List<Route> routes;
  private final HttpServer2 server;

  /** The plain address is bound only if {@code dfs.http.policy} allows plain HTTP. */
  public NameNodeHttpServer(
      Configuration given,
      InetSocketAddress plain,
      Optional<InetSocketAddress> tls,
      Dependencies dependencies)
      throws IOException {
    conf = withSecretsHidden(given);
    // Hadoop's own /prom would mix the metrics of all the NameNodes in this process.
    conf.setBoolean(CommonConfigurationKeysPublic.HADOOP_PROMETHEUS_ENABLED, false);
    useRandomCookieSecretByDefault(conf);
    routes = routeTable(conf, dependencies);
    HttpAuthentication.configure(conf);
    server = newServer(conf, plain, tls);
    server.setAttribute(TOKEN_VERIFIER_ATTRIBUTE, dependencies.security().tokens());

    WebAppContext context = server.getWebAppContext();
    context.setExtractWAR(false); // An extracted copy could be deleted by whatever cleans /tmp.
    context.addFilter(
        new FilterHolder(new CrossSiteFilter()), "/*", EnumSet.of(DispatcherType.REQUEST));
    addCsrfHeaderFilter(context);
    for (Collection<Route> group : Multimaps.index(routes, Route::path).asMap().values()) {
      RouteServlet servlet = new RouteServlet(conf, dependencies.security().authorizer(), group);
      context.addServlet(new ServletHolder(servlet), servlet.mapping());
    }
  }

  public void start() throws IOException {
    server.start();
  }

  /** Every route. The console's static files and Hadoop's standard servlets are not routes. */
  public List<Route> routes() {
    return routes;
  }

  @Override
  public void close() throws IOException {
    try {
      server.stop();
    } catch (Exception e) {
      throw new IOException("Cannot stop the web server", e);
    }
  }

  private static List<Route> routeTable(Configuration conf, Dependencies dependencies)
      throws IOException {
    String nameservice = DFSUtil.getNamenodeNameServiceId(conf);
    MonitoredNameNode nameNode = dependencies.nameNode();
    String authority = HAUtil.isHAEnabled(conf, nameservice) ? nameservice : nameNode.address();
    return ImmutableList.<Route>builder()
        .addAll(
            WebHdfsRoutes.routes(
                conf,
                authority,
                dependencies.clientProtocol(),
                dependencies.snapshotProtocol(),
                nameNode.blockInspector()))
        .add(
            new FsckHandler(
                    conf,
                    dependencies.clientProtocol(),
                    nameNode.blockInspector(),
                    dependencies.corruptFileFinder(),
                    dependencies.auditor())
                .route())
        .addAll(new HealthCheckRoutes(nameNode.membership()::holdsLease).routes())
        .addAll(new ConsoleRoutes(nameNode, dependencies.metrics()).routes())
        .add(
            Route.Method.GET.page(
                "/prom",
                request ->
                    Response.streamed(PROMETHEUS_TEXT, dependencies.metrics()::writePrometheus)))
        .build();
  }

  /** Apache's template sets up the filters, SPNEGO and TLS from Apache's settings. */
  private static HttpServer2 newServer(
      Configuration conf, InetSocketAddress plain, Optional<InetSocketAddress> tls)
      throws IOException {

    return DFSUtil.getHttpServerTemplate(
            conf,
            plain,
            tls.orElse(null),
            APPLICATION,
            DFSConfigKeys.DFS_NAMENODE_KERBEROS_INTERNAL_SPNEGO_PRINCIPAL_KEY,
            DFSConfigKeys.DFS_NAMENODE_KEYTAB_FILE_KEY)
        .configureXFrame(
            conf.getBoolean(
                DFSConfigKeys.DFS_XFRAME_OPTION_ENABLED,
                DFSConfigKeys.DFS_XFRAME_OPTION_ENABLED_DEFAULT))
        .setXFrameOption(
            conf.getTrimmed(
                DFSConfigKeys.DFS_XFRAME_OPTION_VALUE,
                DFSConfigKeys.DFS_XFRAME_OPTION_VALUE_DEFAULT))
        .build();
  }

  private void addCsrfHeaderFilter(WebAppContext context) {
    if (conf.getBoolean(
        HdfsClientConfigKeys.DFS_WEBHDFS_REST_CSRF_ENABLED_KEY,
        HdfsClientConfigKeys.DFS_WEBHDFS_REST_CSRF_ENABLED_DEFAULT)) {
      context
          .addFilter(
              RestCsrfPreventionFilter.class,
              WebHdfsFileSystem.PATH_PREFIX + "/*",
              EnumSet.of(DispatcherType.REQUEST))
          .setInitParameters(
              RestCsrfPreventionFilter.getFilterParams(conf, "dfs.webhdfs.rest-csrf."));
    }
  }

  /**
   * Signs authentication cookies with a random secret if the secret file is the default one and
   * does not exist. Hadoop would do the same, but only after warning about that file.
   */
  private static void useRandomCookieSecretByDefault(Configuration conf) {
    String fileKey = "hadoop.http.authentication.signature.secret.file";
    File standard = new File(System.getProperty("user.home"), "hadoop-http-auth-signature-secret");
    if (standard.equals(new File(conf.get(fileKey, ""))) && !standard.exists()) {
      conf.setIfUnset("hadoop.http.authentication.signer.secret.provider", "random");
    }
  }

  /** Anybody may read /conf, and the store's URL may hold a password. */
  private static Configuration withSecretsHidden(Configuration given) {
    Configuration conf = new Configuration(given);
    String key = CommonConfigurationKeysPublic.HADOOP_SECURITY_SENSITIVE_CONFIG_KEYS;
    conf.set(
        key,
        conf.get(key, CommonConfigurationKeysPublic.HADOOP_SECURITY_SENSITIVE_CONFIG_KEYS_DEFAULT)
            + ",^dfs\\.varve\\.store\\.(url|password)$");
    return conf;
  }
}
