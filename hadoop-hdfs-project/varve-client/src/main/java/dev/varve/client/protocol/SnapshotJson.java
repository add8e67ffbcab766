package dev.varve.client.protocol;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.core.json.JsonWriteFeature;
import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.json.JsonMapper;
import com.fasterxml.jackson.databind.node.JsonNodeFactory;
import com.fasterxml.jackson.databind.node.ObjectNode;
import dev.varve.client.Change;
import dev.varve.client.JobStatus;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.UnconfirmedFiles;
import dev.varve.client.Verification;
import java.time.Duration;
import org.apache.hadoop.classification.InterfaceAudience;

/**
 * Converts the values of the Java API to JSON, for {@code dfsadmin -json} and WebHDFS. Users'
 * scripts rely on these field names.
 */
@InterfaceAudience.Private
public final class SnapshotJson {
  private SnapshotJson() {}

  /** Loads the mapper on first use, because creating it is slow and most commands print text. */
  private static final class MapperHolder {
    /** Escapes all but ASCII, which survives any locale and cannot control a terminal. */
    static final JsonMapper MAPPER =
        JsonMapper.builder().enable(JsonWriteFeature.ESCAPE_NON_ASCII).build();
  }

  public static String write(JsonNode value) throws JsonProcessingException {
    return MapperHolder.MAPPER.writeValueAsString(value);
  }

  public static ObjectNode object() {
    return JsonNodeFactory.instance.objectNode();
  }

  public static ObjectNode snapshot(SnapshotInfo snapshot) {
    ObjectNode json =
        object()
            .put("root", snapshot.root().toString())
            .put("name", snapshot.name())
            .put("path", snapshot.path().toString())
            .put("id", snapshot.id())
            .put("creationTime", snapshot.creationTime().toString())
            .put("exclusiveBytes", snapshot.exclusiveBytes())
            .put("scheduled", snapshot.scheduled());
    snapshot.holds().forEach(json.putArray("holds")::add);
    snapshot
        .rootSchedule()
        .ifPresent(
            schedule -> json.set("rootSchedule", schedule(schedule.period(), schedule.keep())));
    snapshot.unconfirmedFiles().ifPresent(files -> addUnconfirmed(json, files));
    return json;
  }

  public static void addUnconfirmed(ObjectNode snapshot, UnconfirmedFiles files) {
    ObjectNode json = snapshot.putObject("unconfirmedFiles").put("count", files.count());
    files.paths().forEach(json.putArray("paths")::add);
  }

  public static ObjectNode schedule(Duration period, int keep) {
    return object().put("periodMillis", period.toMillis()).put("keep", keep);
  }

  public static ObjectNode change(Change change) {
    ObjectNode json = object().put("type", change.type().name()).put("source", change.source());
    change.target().ifPresent(target -> json.put("target", target));
    return json;
  }

  public static ObjectNode job(JobStatus job) {
    ObjectNode json =
        object()
            .put("id", job.id())
            .put("kind", job.kind())
            .put("path", job.path())
            .put("user", job.user())
            .put("startTime", job.startTime().toString())
            .put("state", job.state().name())
            .put("phase", job.phase())
            .put("done", job.done());
    job.total().ifPresent(total -> json.put("total", total));
    job.failure().ifPresent(failure -> json.set("failure", failure(failure)));
    job.stall().ifPresent(stall -> json.set("stall", stall(stall)));
    job.waitingFor().ifPresent(other -> json.put("waitingFor", other));
    job.cancelledBy().ifPresent(user -> json.put("cancelledBy", user));
    job.verification().ifPresent(found -> json.set("verification", verification(found)));
    return json;
  }

  public static ObjectNode verification(Verification found) {
    ObjectNode json =
        object().put("summary", found.summary()).put("problemCount", found.problemCount());
    found.problems().forEach(json.putArray("problems")::add);
    if (!found.notes().isEmpty()) {
      found.notes().forEach(json.putArray("notes")::add);
    }
    return json;
  }

  private static ObjectNode stall(JobStatus.Stall stall) {
    ObjectNode json =
        object()
            .put("job", stall.job())
            .put("since", stall.since().toString())
            .put("attempts", stall.attempts());
    stall.error().ifPresent(error -> json.set("error", failure(error)));
    return json;
  }

  private static ObjectNode failure(JobStatus.Failure failure) {
    return object().put("className", failure.className()).put("message", failure.message());
  }
}
