package dev.varve.namenode.http;

import static org.junit.Assume.assumeTrue;

import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import com.google.common.base.Splitter;
import com.google.common.collect.Lists;
import dev.varve.dal.Await;
import java.io.Closeable;
import java.io.File;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Base64;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/** Headless Chromium, driven over WebDriver's protocol. It can reach nothing but 127.0.0.1. */
final class Browser implements Closeable {
  private static final ObjectMapper JSON = new ObjectMapper();
  private static final Pattern STARTED = Pattern.compile("started successfully on port (\\d+)");

  /** The errors which say that a click was not made. */
  private static final Pattern MISSED =
      Pattern.compile("stale element reference|element click intercepted");

  private final HttpClient client =
      HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).build();
  private final Process driver;
  private String base;

  /** Skips the test unless Chromium and its driver are on the PATH. */
  static void assumeInstalled() {
    assumeTrue(
        "The console's tests need chromium and chromedriver on the PATH",
        find("chromium").isPresent() && find("chromedriver").isPresent());
  }

  /** Keeps its profile and its downloads in the given directory. */
  Browser(Path directory) throws Exception {
    Path log = directory.resolve("chromedriver.log");
    driver =
        new ProcessBuilder(find("chromedriver").orElseThrow().toString(), "--port=0")
            .redirectErrorStream(true)
            .redirectOutput(log.toFile())
            .start();
    try {
      Await.until("chromedriver listens", () -> STARTED.matcher(Files.readString(log)).find());
      String port =
          STARTED.matcher(Files.readString(log)).results().findFirst().orElseThrow().group(1);
      base = "http://127.0.0.1:" + port + "/session";
      base +=
          "/"
              + post("", Map.of("capabilities", Map.of("alwaysMatch", capabilities(directory))))
                  .get("sessionId")
                  .asText();
    } catch (Exception | AssertionError e) {
      stopProcesses();
      throw e;
    }
  }

  /** Loads the page afresh, even if only the fragment differs. */
  void open(String url) throws Exception {
    post("/url", Map.of("url", "about:blank"));
    post("/url", Map.of("url", url));
  }

  /** Runs the body of a function in the page, and waits for the promise that it may return. */
  JsonNode run(String script, Object... arguments) throws Exception {
    return post("/execute/sync", Map.of("script", script, "args", arguments));
  }

  String text(String selector) throws Exception {
    return run("return document.querySelector(arguments[0])?.innerText ?? ''", selector).asText();
  }

  /** Waits until the element shows all the texts, and returns what it shows. */
  String await(String selector, String... texts) throws Exception {
    AtomicReference<String> shown = new AtomicReference<>();
    try {
      Await.until(
          selector + " shows " + List.of(texts),
          () -> {
            shown.set(text(selector));
            return Stream.of(texts).allMatch(shown.get()::contains);
          });
    } catch (AssertionError e) {
      throw new AssertionError(e.getMessage() + ". The page shows:\n" + text("body"), e);
    }
    return shown.get();
  }

  /** Parts of a page arrive late, and may move or replace the element just as it is aimed at. */
  void click(String xpath) throws Exception {
    Await.until(
        xpath + " can be clicked",
        () -> {
          try {
            post(element(xpath) + "/click", Map.of());
            return true;
          } catch (IOException e) {
            if (MISSED.matcher(e.toString()).find()) {
              return false;
            }
            throw e;
          }
        });
  }

  void type(String xpath, String text) throws Exception {
    String field = element(xpath);
    post(field + "/clear", Map.of());
    post(field + "/value", Map.of("text", text));
  }

  /**
   * The errors that pages have logged since the last call: exceptions, and refused or failed loads.
   */
  List<String> errors() throws Exception {
    return post("/se/log", Map.of("type", "browser")).findValuesAsText("message");
  }

  void screenshot(Path file) throws Exception {
    Files.write(file, Base64.getDecoder().decode(send(request("/screenshot").GET()).asText()));
  }

  @Override
  public void close() throws IOException {
    try {
      send(request("").DELETE());
    } catch (InterruptedException e) {
      throw new InterruptedIOException();
    } finally {
      stopProcesses();
    }
  }

  private void stopProcesses() {
    driver.descendants().forEach(ProcessHandle::destroyForcibly);
    driver.destroyForcibly();
  }

  private String element(String xpath) throws Exception {
    return "/element/"
        + post("/element", Map.of("using", "xpath", "value", xpath)).elements().next().asText();
  }

  private JsonNode post(String path, Object body) throws Exception {
    return send(
        request(path).POST(HttpRequest.BodyPublishers.ofString(JSON.writeValueAsString(body))));
  }

  private HttpRequest.Builder request(String path) {
    return HttpRequest.newBuilder(URI.create(base + path));
  }

  private JsonNode send(HttpRequest.Builder request) throws IOException, InterruptedException {
    HttpResponse<String> response =
        client.send(request.build(), HttpResponse.BodyHandlers.ofString());
    JsonNode value = JSON.readTree(response.body()).path("value");
    if (response.statusCode() != 200) {
      throw new IOException(value.path("message").asText());
    }
    return value;
  }

  private static Map<String, Object> capabilities(Path directory) {
    List<String> flags =
        Lists.newArrayList(
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--disable-dev-shm-usage",
            "--no-first-run",
            "--no-proxy-server",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            "--window-size=1200,960",
            "--user-data-dir=" + directory.resolve("profile"));
    if (System.getProperty("user.name").equals("root")) {
      flags.add("--no-sandbox"); // Chromium's sandbox refuses to start as root.
    }
    return Map.of(
        "timeouts", Map.of("implicit", 30_000),
        "goog:loggingPrefs", Map.of("browser", "SEVERE"),
        "goog:chromeOptions",
            Map.of(
                "binary", find("chromium").orElseThrow().toString(),
                "args", flags,
                "prefs", Map.of("download.default_directory", directory.toString())));
  }

  private static Optional<Path> find(String program) {
    return Splitter.on(File.pathSeparator)
        .splitToStream(System.getenv("PATH"))
        .map(directory -> Path.of(directory, program))
        .filter(Files::isExecutable)
        .findFirst();
  }
}
