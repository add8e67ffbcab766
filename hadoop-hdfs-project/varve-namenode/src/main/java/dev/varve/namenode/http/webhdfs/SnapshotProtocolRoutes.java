package dev.varve.namenode.http.webhdfs;

import static dev.varve.namenode.http.routing.Route.Method.DELETE;
import static dev.varve.namenode.http.routing.Route.Method.GET;
import static dev.varve.namenode.http.routing.Route.Method.POST;
import static dev.varve.namenode.http.routing.Route.Method.PUT;
import static dev.varve.namenode.http.webhdfs.SnapshotRoutes.NAME;
import static dev.varve.namenode.http.webhdfs.SnapshotRoutes.OLD_NAME;

import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.SnapshotJson;
import dev.varve.client.protocol.SnapshotPBHelper;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.client.protocol.proto.ClearScheduleRequest;
import dev.varve.client.protocol.proto.CreateRequest;
import dev.varve.client.protocol.proto.DiffRequest;
import dev.varve.client.protocol.proto.HoldRequest;
import dev.varve.client.protocol.proto.JobRequest;
import dev.varve.client.protocol.proto.JobResponse;
import dev.varve.client.protocol.proto.JobsRequest;
import dev.varve.client.protocol.proto.ListRequest;
import dev.varve.client.protocol.proto.ListResponse;
import dev.varve.client.protocol.proto.PreviewRollbackRequest;
import dev.varve.client.protocol.proto.SetScheduleRequest;
import dev.varve.client.protocol.proto.SnapshotsRequest;
import dev.varve.client.protocol.proto.StartCloneRequest;
import dev.varve.client.protocol.proto.StartRollbackRequest;
import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import java.io.IOException;
import java.util.Base64;
import java.util.List;
import java.util.function.Function;
import org.apache.hadoop.hdfs.web.resources.DestinationParam;
import org.apache.hadoop.thirdparty.protobuf.ByteString;

/**
 * The WebHDFS form of {@link SnapshotProtocol}, which Apache lacks. Operations, parameters and JSON
 * fields may be added, but never changed or removed.
 */
final class SnapshotProtocolRoutes {
  private static final String CURSOR = "cursor";
  private static final String FORCE = "force";
  private static final String TAG = "tag";

  private final SnapshotProtocol snapshotProtocol;

  SnapshotProtocolRoutes(SnapshotProtocol snapshotProtocol) {
    this.snapshotProtocol = snapshotProtocol;
  }

  List<Route> routes() {
    return List.of(
        PUT.op("TAKESNAPSHOT", this::create),
        GET.op(
            "GETSNAPSHOTDETAILS",
            request -> details(ListRequest.newBuilder().setPath(request.path()), request)),
        GET.op("GETALLSNAPSHOTDETAILS", request -> details(ListRequest.newBuilder(), request)),
        GET.op("GETSNAPSHOTCHANGES", this::changes),
        GET.op("GETRECLAIMABLEBYTES", this::reclaimable),
        GET.op("GETROLLBACKCHANGES", this::previewRollback),
        POST.op("ROLLBACKSNAPSHOT", this::rollBack),
        POST.op("CLONESNAPSHOT", this::startClone),
        PUT.action("HOLDSNAPSHOT", request -> snapshotProtocol.hold(holdRequest(request))),
        DELETE.action("RELEASESNAPSHOT", request -> snapshotProtocol.release(holdRequest(request))),
        PUT.action("SETSNAPSHOTSCHEDULE", this::setSchedule),
        DELETE.action("UNSETSNAPSHOTSCHEDULE", this::clearSchedule),
        GET.op("GETJOB", request -> job(snapshotProtocol.job(jobRequest(request)))),
        POST.op("CANCELJOB", request -> job(snapshotProtocol.cancel(jobRequest(request)))),
        GET.op("LISTJOBS", this::jobs));
  }

  private Response create(Request request) throws IOException {
    CreateRequest.Builder call = CreateRequest.newBuilder().setPath(request.path());
    request.optional(NAME).ifPresent(call::setName);
    return Response.json("Path", snapshotProtocol.create(call.build()).getSnapshotPath());
  }

  private Response details(ListRequest.Builder call, Request request) throws IOException {
    ListResponse response = snapshotProtocol.list(call.setCursor(cursor(request)).build());
    return page("Snapshots", SnapshotPBHelper.decodeSnapshots(response), SnapshotJson::snapshot);
  }

  private Response changes(Request request) throws IOException {
    DiffRequest call =
        DiffRequest.newBuilder()
            .setFrom(request.optional(OLD_NAME).orElse(""))
            .setTo(request.optional(NAME).orElse(""))
            .setPath(request.path())
            .setCursor(cursor(request))
            .build();
    return page(
        "Changes",
        SnapshotPBHelper.decodeChanges(snapshotProtocol.diff(call)),
        SnapshotJson::change);
  }

  private Response reclaimable(Request request) throws IOException {
    request.required(NAME);
    SnapshotsRequest call =
        SnapshotsRequest.newBuilder()
            .setPath(request.path())
            .addAllNames(request.all(NAME))
            .build();
    return Response.json("long", snapshotProtocol.reclaimable(call).getBytes());
  }

  private Response previewRollback(Request request) throws IOException {
    PreviewRollbackRequest call =
        PreviewRollbackRequest.newBuilder()
            .setPath(request.path())
            .setName(request.required(NAME))
            .setForce(request.flag(FORCE))
            .setCursor(cursor(request))
            .build();
    return page(
        "Changes",
        SnapshotPBHelper.decodeChanges(snapshotProtocol.previewRollback(call)),
        SnapshotJson::change);
  }

  private Response rollBack(Request request) throws IOException {
    StartRollbackRequest call =
        StartRollbackRequest.newBuilder()
            .setPath(request.path())
            .setName(request.required(NAME))
            .setBackup(!request.flag("nobackup"))
            .setForce(request.flag(FORCE))
            .build();
    StartedRollback started = SnapshotPBHelper.decodeRollback(snapshotProtocol.startRollback(call));
    ObjectNode json = SnapshotJson.object().put("jobId", started.jobId());
    started.backupName().ifPresent(name -> json.put("backupName", name));
    return Response.json(json);
  }

  private Response startClone(Request request) throws IOException {
    StartCloneRequest call =
        StartCloneRequest.newBuilder()
            .setDestination(request.required(DestinationParam.class).getValue())
            .setPath(request.path())
            .setName(request.required(NAME))
            .build();
    return Response.json("jobId", snapshotProtocol.startClone(call).getJobId());
  }

  private void setSchedule(Request request) throws IOException {
    SetScheduleRequest.Builder call = SetScheduleRequest.newBuilder().setPath(request.path());
    call.getScheduleBuilder()
        .setPeriodMillis(request.required("periodmillis", Long::valueOf))
        .setKeep(request.required("keep", Integer::valueOf));
    snapshotProtocol.setSchedule(call.build());
  }

  private void clearSchedule(Request request) throws IOException {
    snapshotProtocol.clearSchedule(
        ClearScheduleRequest.newBuilder().setPath(request.path()).build());
  }

  private Response jobs(Request request) throws IOException {
    JobsRequest call = JobsRequest.newBuilder().setCursor(cursor(request)).build();
    return page(
        "Jobs", SnapshotPBHelper.decodeJobs(snapshotProtocol.jobs(call)), SnapshotJson::job);
  }

  private static HoldRequest holdRequest(Request request) {
    return HoldRequest.newBuilder()
        .setPath(request.path())
        .setName(request.required(NAME))
        .setTag(request.required(TAG))
        .build();
  }

  private static JobRequest jobRequest(Request request) {
    return JobRequest.newBuilder().setId(request.required("jobid", Long::valueOf)).build();
  }

  private static Response job(JobResponse response) {
    return Response.json("Job", SnapshotJson.job(SnapshotPBHelper.decodeJob(response)));
  }

  private static ByteString cursor(Request request) {
    String text = request.optional(CURSOR).orElse("");
    byte[] cursor = request.parse(CURSOR, text, Base64.getUrlDecoder()::decode);
    return ByteString.copyFrom(cursor);
  }

  private static <T> Response page(String name, Page<T> page, Function<T, ObjectNode> describe) {
    ObjectNode json = SnapshotJson.object();
    page.items().stream().map(describe).forEach(json.putArray(name)::add);
    if (!page.isLast()) {
      json.put(CURSOR, Base64.getUrlEncoder().withoutPadding().encodeToString(page.cursor()));
    }
    return Response.json(json);
  }
}
