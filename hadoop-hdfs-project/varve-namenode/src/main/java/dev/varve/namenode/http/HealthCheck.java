package dev.varve.namenode.http;

import dev.varve.client.protocol.Json;
import dev.varve.namenode.http.routing.Reply;
import dev.varve.namenode.http.routing.Route;
import java.util.List;
import java.util.function.BooleanSupplier;
import javax.servlet.http.HttpServletResponse;

/** Tells a load balancer whether this NameNode can reach the store. */
final class HealthCheck {
  /** These paths need no credentials. {@code /isActive} is the path that Apache's NameNode uses. */
  static final List<String> PATHS = List.of("/health", "/isActive");

  private final BooleanSupplier holdsLease;

  /**
   * Holding the NameNode lease proves a recent write to the store, so a health check never has to
   * wait for the store.
   */
  HealthCheck(BooleanSupplier holdsLease) {
    this.holdsLease = holdsLease;
  }

  List<Route> routes() {
    return PATHS.stream().map(path -> Route.Method.GET.page(path, request -> answer())).toList();
  }

  private Reply answer() {
    return holdsLease.getAsBoolean()
        ? Reply.json(Json.object().put("healthy", true))
        : Reply.json(
                Json.object()
                    .put("healthy", false)
                    .put("reason", "This NameNode cannot renew its lease in the store"))
            .withStatus(HttpServletResponse.SC_SERVICE_UNAVAILABLE);
  }
}
