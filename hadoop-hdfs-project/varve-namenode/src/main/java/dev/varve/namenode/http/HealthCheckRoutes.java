package dev.varve.namenode.http;

import dev.varve.client.protocol.SnapshotJson;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import java.util.List;
import java.util.function.BooleanSupplier;
import javax.servlet.http.HttpServletResponse;

/** Tells a load balancer whether this NameNode can reach the store. */
final class HealthCheckRoutes {
  /** These paths need no credentials. {@code /isActive} is the path that Apache's NameNode uses. */
  static final List<String> PATHS = List.of("/health", "/isActive");

  private final BooleanSupplier holdsNameNodeLease;

  /**
   * Holding the NameNode lease proves a recent write to the store, so a health check never has to
   * wait for the store.
   */
  HealthCheckRoutes(BooleanSupplier holdsNameNodeLease) {
    this.holdsNameNodeLease = holdsNameNodeLease;
  }

  List<Route> routes() {
    return PATHS.stream().map(path -> Route.Method.GET.page(path, request -> respond())).toList();
  }

  private Response respond() {
    return holdsNameNodeLease.getAsBoolean()
        ? Response.json(SnapshotJson.object().put("healthy", true))
        : Response.json(
                SnapshotJson.object()
                    .put("healthy", false)
                    .put("reason", "This NameNode cannot renew its lease in the store"))
            .withStatus(HttpServletResponse.SC_SERVICE_UNAVAILABLE);
  }
}
