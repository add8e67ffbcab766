package dev.varve.namenode.http.webhdfs;

import static dev.varve.namenode.http.routing.Route.Method.DELETE;
import static dev.varve.namenode.http.routing.Route.Method.GET;
import static dev.varve.namenode.http.routing.Route.Method.POST;
import static dev.varve.namenode.http.routing.Route.Method.PUT;
import static dev.varve.namenode.http.webhdfs.SnapshotRoutes.NAME;
import static dev.varve.namenode.http.webhdfs.SnapshotRoutes.OLD_NAME;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.varve.client.JobStatus;
import dev.varve.client.protocol.Json;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.namenode.http.routing.Reply;
import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Route;
import java.io.IOException;
import java.time.Duration;
import java.util.Base64;
import java.util.List;
import java.util.function.Function;
import org.apache.hadoop.hdfs.web.resources.DestinationParam;
import org.jspecify.annotations.Nullable;

/** The operations that Apache lacks. Their names, parameters and JSON may only ever grow. */
final class VarveRoutes {
  private static final String CURSOR = "cursor";
  private static final String FORCE = "force";
  private static final String TAG = "tag";

  private final SnapshotProtocol snapshots;

  VarveRoutes(SnapshotProtocol snapshots) {
    this.snapshots = snapshots;
  }

  List<Route> routes() {
    return List.of(
        PUT.op(
            "TAKESNAPSHOT",
            request ->
                Reply.json(
                    "Path", snapshots.create(request.path(), request.optional(NAME).orElse(null)))),
        GET.op("GETSNAPSHOTDETAILS", request -> details(request.path(), request)),
        GET.op("GETALLSNAPSHOTDETAILS", request -> details(null, request)),
        GET.op("GETSNAPSHOTCHANGES", this::changes),
        GET.op("GETRECLAIMABLEBYTES", this::reclaimable),
        GET.op("GETROLLBACKCHANGES", this::previewRollback),
        POST.op("ROLLBACKSNAPSHOT", this::rollBack),
        POST.op("CLONESNAPSHOT", this::startClone),
        PUT.action(
            "HOLDSNAPSHOT",
            request ->
                snapshots.hold(request.path(), request.required(NAME), request.required(TAG))),
        DELETE.action(
            "RELEASESNAPSHOT",
            request ->
                snapshots.release(request.path(), request.required(NAME), request.required(TAG))),
        PUT.action("SETSNAPSHOTSCHEDULE", this::setSchedule),
        DELETE.action("UNSETSNAPSHOTSCHEDULE", request -> snapshots.clearSchedule(request.path())),
        GET.op("GETJOB", request -> job(snapshots.job(jobId(request)))),
        POST.op("CANCELJOB", request -> job(snapshots.cancel(jobId(request)))),
        GET.op("LISTJOBS", request -> page("Jobs", snapshots.jobs(cursor(request)), Json::job)));
  }

  private Reply details(@Nullable String root, Request request) throws IOException {
    return page("Snapshots", snapshots.list(root, cursor(request)), Json::snapshot);
  }

  private Reply changes(Request request) throws IOException {
    String from = request.optional(OLD_NAME).orElse("");
    String to = request.optional(NAME).orElse("");
    return page("Changes", snapshots.diff(request.path(), from, to, cursor(request)), Json::change);
  }

  private Reply reclaimable(Request request) throws IOException {
    request.required(NAME);
    return Reply.json("long", snapshots.reclaimable(request.path(), request.all(NAME)));
  }

  private Reply previewRollback(Request request) throws IOException {
    return page(
        "Changes",
        snapshots.previewRollback(
            request.path(), request.required(NAME), request.flag(FORCE), cursor(request)),
        Json::change);
  }

  private Reply rollBack(Request request) throws IOException {
    StartedRollback started =
        snapshots.startRollback(
            request.path(), request.required(NAME), !request.flag("nobackup"), request.flag(FORCE));
    ObjectNode json = Json.object().put("jobId", started.jobId());
    started.backupName().ifPresent(name -> json.put("backupName", name));
    return Reply.json(json);
  }

  private Reply startClone(Request request) throws IOException {
    String destination = request.required(DestinationParam.class).getValue();
    return Reply.json(
        "jobId", snapshots.startClone(request.path(), request.required(NAME), destination));
  }

  private void setSchedule(Request request) throws IOException {
    snapshots.setSchedule(
        request.path(),
        Duration.ofMillis(request.required("periodmillis", Long::valueOf)),
        request.required("keep", Integer::valueOf));
  }

  private static long jobId(Request request) {
    return request.required("jobid", Long::valueOf);
  }

  private static Reply job(JobStatus status) {
    return Reply.json("Job", Json.job(status));
  }

  private static byte[] cursor(Request request) {
    return request.parse(
        CURSOR, request.optional(CURSOR).orElse(""), Base64.getUrlDecoder()::decode);
  }

  private static <T> Reply page(String name, Page<T> page, Function<T, ObjectNode> describe) {
    ObjectNode json = Json.object();
    page.items().stream().map(describe).forEach(json.putArray(name)::add);
    if (!page.isLast()) {
      json.put(CURSOR, Base64.getUrlEncoder().withoutPadding().encodeToString(page.cursor()));
    }
    return Reply.json(json);
  }
}
