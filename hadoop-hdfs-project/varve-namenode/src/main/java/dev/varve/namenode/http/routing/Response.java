package dev.varve.namenode.http.routing;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.databind.JsonNode;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.OutputStreamWriter;
import java.io.Writer;
import java.util.Map;
import javax.servlet.http.HttpServletResponse;
import org.apache.hadoop.hdfs.web.JsonUtil;
import org.jspecify.annotations.Nullable;

/** An HTTP response, whose body is streamed. */
public record Response(int status, String contentType, Map<String, String> headers, Body body) {
  public static final String JSON = "application/json";
  public static final String TEXT = "text/plain; charset=utf-8";
  private static final String BYTES = "application/octet-stream";

  /**
   * Writes a response's body. If it throws, the client gets an error response or, if part of the
   * body has been sent, a broken connection.
   */
  public interface Body {
    void writeTo(Writer out) throws IOException;
  }

  public static Response empty() {
    return streamed(BYTES, out -> {});
  }

  public static Response json(String json) {
    return streamed(JSON, out -> out.write(json));
  }

  public static Response json(JsonNode json) {
    return json(json.toString());
  }

  /** A JSON object with one field. */
  public static Response json(String name, @Nullable Object value) {
    return json(JsonUtil.toJsonString(name, value));
  }

  public static Response streamed(String contentType, Body body) {
    return new Response(HttpServletResponse.SC_OK, contentType, Map.of(), body);
  }

  public static Response redirect(String location) {
    return new Response(
        HttpServletResponse.SC_TEMPORARY_REDIRECT, BYTES, Map.of("Location", location), out -> {});
  }

  /** Apache's JSON for an exception, with the status that Apache gives it. */
  public static Response failure(Exception cause) {
    return json(JsonUtil.toJsonString(cause)).withStatus(statusOf(cause));
  }

  public Response withStatus(int code) {
    return new Response(code, contentType, headers, body);
  }

  /** Sends this response, discarding anything that the servlet response has buffered. */
  void send(HttpServletResponse response) throws IOException {
    response.resetBuffer();
    response.setStatus(status);
    response.setContentType(null); // Forgets the character set of Hadoop's default type.
    response.setContentType(contentType);
    headers.forEach(response::setHeader);
    Writer out = new OutputStreamWriter(response.getOutputStream(), UTF_8);
    body.writeTo(out);
    out.close();
  }

  private static int statusOf(Exception cause) {
    if (cause instanceof FileNotFoundException) {
      return HttpServletResponse.SC_NOT_FOUND;
    }
    if (cause instanceof IOException || cause instanceof SecurityException) {
      return HttpServletResponse.SC_FORBIDDEN;
    }
    return cause instanceof IllegalArgumentException
            || cause instanceof UnsupportedOperationException
        ? HttpServletResponse.SC_BAD_REQUEST
        : HttpServletResponse.SC_INTERNAL_SERVER_ERROR;
  }
}
