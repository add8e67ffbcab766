package dev.varve.namenode.http;

import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import dev.varve.namenode.TestCluster;
import java.io.IOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;

/** A plain HTTP client of one NameNode, which follows no redirect. */
public final class WebClient {
  public static final String SUPERUSER = System.getProperty("user.name");

  private static final HttpClient CLIENT =
      HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();

  public record HttpResult(HttpResponse<String> response) {
    public int status() {
      return response.statusCode();
    }

    public String text() {
      return response.body();
    }

    public JsonNode json() throws IOException {
      return new ObjectMapper().readTree(text());
    }

    public String header(String name) {
      return response.headers().firstValue(name).orElse(null);
    }

    /** The status, the exception and its message. */
    public String refusal() throws IOException {
      JsonNode error = json().path("RemoteException");
      return "%d %s: %s"
          .formatted(status(), error.path("exception").asText(), error.path("message").asText());
    }
  }

  private final String authority;

  public WebClient(TestCluster cluster, int nameNode) {
    authority = cluster.nameNode(nameNode).httpEndpoint().hostAndPort();
  }

  public String url(String target) {
    return "http://" + authority + target;
  }

  /** The stock WebHDFS client. */
  public FileSystem fileSystem(Configuration conf) throws IOException {
    return FileSystem.newInstance(URI.create("webhdfs://" + authority), conf);
  }

  public HttpResult send(String method, String target, String... headers) throws Exception {
    HttpRequest.Builder request =
        HttpRequest.newBuilder(URI.create(url(target)))
            .method(method, HttpRequest.BodyPublishers.noBody());
    if (headers.length > 0) {
      request.headers(headers);
    }
    return new HttpResult(CLIENT.send(request.build(), HttpResponse.BodyHandlers.ofString()));
  }

  public HttpResult get(String target) throws Exception {
    return send("GET", target);
  }

  /** Sends a WebHDFS request, such as "PUT /a?op=MKDIRS", as a user. */
  public HttpResult as(String user, String request, String... headers) throws Exception {
    String[] parts = request.split(" ", 2);
    return send(parts[0], "/webhdfs/v1" + parts[1] + "&user.name=" + user, headers);
  }

  /** Sends a WebHDFS request as the superuser, and expects success. */
  public JsonNode ok(String request) throws Exception {
    HttpResult answer = as(SUPERUSER, request);
    assertThat(answer.status()).as(answer.text()).isEqualTo(200);
    return answer.json();
  }
}
