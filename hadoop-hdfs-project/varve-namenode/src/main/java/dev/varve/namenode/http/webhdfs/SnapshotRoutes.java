package dev.varve.namenode.http.webhdfs;

import static dev.varve.namenode.http.routing.Route.Method.DELETE;
import static dev.varve.namenode.http.routing.Route.Method.GET;
import static dev.varve.namenode.http.routing.Route.Method.PUT;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;
import static org.apache.hadoop.hdfs.web.JsonUtil.toJsonString;

import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.web.resources.OldSnapshotNameParam;
import org.apache.hadoop.hdfs.web.resources.SnapshotDiffIndexParam;
import org.apache.hadoop.hdfs.web.resources.SnapshotDiffStartPathParam;
import org.apache.hadoop.hdfs.web.resources.SnapshotNameParam;

/** The snapshot operations that Apache has. */
final class SnapshotRoutes {
  static final String NAME = SnapshotNameParam.NAME;
  static final String OLD_NAME = OldSnapshotNameParam.NAME;

  private final ClientProtocol clientProtocol;

  SnapshotRoutes(ClientProtocol clientProtocol) {
    this.clientProtocol = clientProtocol;
  }

  List<Route> routes() {
    return List.of(
        PUT.action("ALLOWSNAPSHOT", request -> clientProtocol.allowSnapshot(request.path())),
        PUT.action("DISALLOWSNAPSHOT", request -> clientProtocol.disallowSnapshot(request.path())),
        PUT.op(
            "CREATESNAPSHOT",
            request ->
                Response.json(
                    "Path",
                    clientProtocol.createSnapshot(
                        request.path(), request.optional(NAME).orElse(null)))),
        PUT.action(
            "RENAMESNAPSHOT",
            request ->
                clientProtocol.renameSnapshot(
                    request.path(), request.required(OLD_NAME), request.required(NAME))),
        DELETE.action(
            "DELETESNAPSHOT",
            request -> clientProtocol.deleteSnapshot(request.path(), request.required(NAME))),
        GET.op(
            "GETSNAPSHOTTABLEDIRECTORYLIST",
            request -> Response.json(toJsonString(clientProtocol.getSnapshottableDirListing()))),
        GET.op(
            "GETSNAPSHOTLIST",
            request ->
                Response.json(toJsonString(clientProtocol.getSnapshotListing(request.path())))),
        GET.op("GETSNAPSHOTDIFF", this::diff),
        GET.op("GETSNAPSHOTDIFFLISTING", this::diffListing));
  }

  private Response diff(Request request) throws IOException {
    return Response.json(
        toJsonString(
            clientProtocol.getSnapshotDiffReport(
                request.path(),
                request.optional(OLD_NAME).orElse(""),
                request.optional(NAME).orElse(""))));
  }

  private Response diffListing(Request request) throws IOException {
    return Response.json(
        toJsonString(
            clientProtocol.getSnapshotDiffReportListing(
                request.path(),
                request.optional(OLD_NAME).orElse(""),
                request.optional(NAME).orElse(""),
                request.optional(SnapshotDiffStartPathParam.NAME).orElse("").getBytes(UTF_8),
                requireNonNullElse(request.get(SnapshotDiffIndexParam.class).getValue(), -1))));
  }
}
