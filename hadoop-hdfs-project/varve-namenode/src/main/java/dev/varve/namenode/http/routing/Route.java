package dev.varve.namenode.http.routing;

import java.io.IOException;
import org.apache.hadoop.hdfs.web.WebHdfsFileSystem;

/**
 * One row of the routing table.
 *
 * @param path the whole path, or for a WebHDFS operation what comes before the file's path
 * @param op the WebHDFS operation, in upper case; empty for any other route
 */
public record Route(Method method, String path, String op, Handler handler) {
  /** The HTTP methods in use. */
  public enum Method {
    GET,
    PUT,
    POST,
    DELETE;

    /** A WebHDFS operation, served at {@code /webhdfs/v1/PATH?op=OP}. */
    public Route op(String op, Handler handler) {
      return new Route(this, WebHdfsFileSystem.PATH_PREFIX, op, handler);
    }

    /** A WebHDFS operation whose response is empty. */
    public Route action(String op, Action action) {
      return op(
          op,
          request -> {
            action.run(request);
            return Response.empty();
          });
    }

    /** A route outside WebHDFS, served at exactly this path. */
    public Route page(String path, Handler handler) {
      return new Route(this, path, "", handler);
    }
  }

  /** Serves a request. The handler and the body of its response both run as the request's user. */
  public interface Handler {
    Response serve(Request request) throws IOException;
  }

  /** A handler whose response is empty. */
  public interface Action {
    void run(Request request) throws IOException;
  }

  @Override
  public String toString() {
    return method + " " + path + (op.isEmpty() ? "" : "?op=" + op);
  }
}
