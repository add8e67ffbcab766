package dev.varve.namenode.http.routing;

import com.google.common.collect.Maps;
import dev.varve.namenode.security.ServiceAuthorizer;
import java.io.IOException;
import java.util.Collection;
import java.util.Locale;
import java.util.Map;
import java.util.stream.Collectors;
import javax.servlet.http.HttpServlet;
import javax.servlet.http.HttpServletRequest;
import javax.servlet.http.HttpServletResponse;
import org.apache.hadoop.conf.Configuration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Serves the routes that share a path. */
public final class RouteServlet extends HttpServlet {
  /** Lists the paths that Hadoop's SPNEGO filter lets anybody reach. */
  public static final String ANONYMOUS_PATHS_KEY =
      "hadoop.http.authentication.kerberos.endpoint.whitelist";

  private static final long serialVersionUID = 1;
  private static final Logger LOG = LoggerFactory.getLogger(RouteServlet.class);

  private record RouteKey(String method, String op) {}

  private final transient Configuration conf;
  private final transient Map<RouteKey, Route> routes;
  private final transient ServiceAuthorizer authorizer;
  private final boolean isWebHdfs;
  private final boolean allowsAnonymous;

  public RouteServlet(Configuration conf, ServiceAuthorizer authorizer, Collection<Route> routes) {
    this.conf = conf;
    this.authorizer = authorizer;
    this.routes =
        Maps.uniqueIndex(routes, route -> new RouteKey(route.method().name(), route.op()));
    this.isWebHdfs = routes.stream().anyMatch(route -> !route.op().isEmpty());
    this.allowsAnonymous = conf.getTrimmedStringCollection(ANONYMOUS_PATHS_KEY).contains(mapping());
  }

  /** The servlet mapping that leads here. */
  public String mapping() {
    return routes.values().iterator().next().path() + (isWebHdfs ? "/*" : "");
  }

  @Override
  protected void service(HttpServletRequest http, HttpServletResponse response) throws IOException {
    if (http.getMethod().equals("OPTIONS")) {
      // Hadoop's SPNEGO client, which fsck uses, logs in with an OPTIONS request that must succeed.
      response.setHeader(
          "Allow",
          routes.keySet().stream()
              .map(RouteKey::method)
              .distinct()
              .collect(Collectors.joining(", ")));
      return;
    }
    try {
      QueryParameters query = new QueryParameters(http.getQueryString());
      Route route = find(http.getMethod().equals("HEAD") ? "GET" : http.getMethod(), query);
      Request request = new Request(http, query, route);
      HttpCall call =
          allowsAnonymous
              ? HttpCall.anonymous(http, conf)
              : HttpCall.of(http, query, request, conf);
      if (!allowsAnonymous) {
        authorizer.requireClient(call.getRemoteUser(), call.getHostInetAddress());
      }
      call.runAsUser(
          () -> {
            route.handler().serve(request).send(response);
            return true;
          });
    } catch (IOException | RuntimeException e) {
      if (response.isCommitted()) {
        throw e; // Jetty then breaks the connection, so a partial body cannot look complete.
      }
      Response failure = Response.failure(e);
      if (failure.status() == HttpServletResponse.SC_INTERNAL_SERVER_ERROR) {
        LOG.warn("Failed to serve {} {}", http.getMethod(), http.getRequestURI(), e);
      }
      failure.send(response);
    }
  }

  private Route find(String method, QueryParameters query) {
    String op = isWebHdfs ? query.first("op").orElse("") : "";
    Route route = routes.get(new RouteKey(method, op.toUpperCase(Locale.ROOT)));
    if (route != null) {
      return route;
    }
    if (op.isEmpty()) {
      throw new UnsupportedOperationException(
          (isWebHdfs ? "op=NULL" : method) + " is not supported");
    }
    throw Request.invalid("op", op + " is not a valid " + method + " operation.");
  }
}
