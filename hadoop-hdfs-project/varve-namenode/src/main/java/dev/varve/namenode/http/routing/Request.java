package dev.varve.namenode.http.routing;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Strings;
import java.lang.reflect.InvocationTargetException;
import java.util.List;
import java.util.Optional;
import java.util.function.Function;
import javax.servlet.http.HttpServletRequest;
import org.apache.hadoop.hdfs.web.resources.Param;

/**
 * The path and parameters of an HTTP request. A bad parameter causes an IllegalArgumentException
 * that names it.
 */
public final class Request {
  private final HttpServletRequest http;
  private final QueryParameters query;
  private final Route route;

  Request(HttpServletRequest http, QueryParameters query, Route route) {
    this.http = http;
    this.query = query;
    this.route = route;
  }

  /**
   * The HDFS path, which follows the route's prefix in the URL. Semicolons and plus signs are taken
   * literally.
   */
  public String path() {
    String whole = QueryParameters.decode(http.getRequestURI());
    if (whole.equals(route.path())) {
      return "/";
    }
    checkArgument(whole.startsWith(route.path() + "/"), "Not under %s: %s", route.path(), whole);
    return whole.substring(route.path().length());
  }

  public String op() {
    return route.op();
  }

  public String scheme() {
    return http.getScheme();
  }

  public boolean has(String name) {
    return query.first(name).isPresent();
  }

  public List<String> all(String name) {
    return query.all(name);
  }

  /** As in Apache's WebHDFS, an empty value is no value. */
  public Optional<String> optional(String name) {
    return query.first(name).filter(value -> !value.isEmpty());
  }

  public String required(String name) {
    return optional(name).orElseThrow(() -> missing(name));
  }

  public <T> T required(String name, Function<String, T> parser) {
    return parse(name, required(name), parser);
  }

  /** A boolean parameter, which is false if absent. */
  public boolean flag(String name) {
    String value = optional(name).orElse("false");
    if (!value.equalsIgnoreCase("true") && !value.equalsIgnoreCase("false")) {
      throw invalid(name, "Failed to parse \"" + value + "\" to Boolean.");
    }
    return Boolean.parseBoolean(value);
  }

  /** Parses one of Apache's WebHDFS parameters, whose class knows its name, default and syntax. */
  public <P extends Param<?, ?>> P get(Class<P> type) {
    try {
      String name = (String) type.getField("NAME").get(null);
      String fallback = (String) type.getField("DEFAULT").get(null);
      try {
        return type.getConstructor(String.class).newInstance(query.first(name).orElse(fallback));
      } catch (InvocationTargetException e) {
        throw invalid(name, String.valueOf(e.getTargetException().getMessage()));
      }
    } catch (ReflectiveOperationException e) {
      throw new IllegalStateException(type + " is not a WebHDFS parameter", e);
    }
  }

  /** Like {@link #get}, for a parameter that must have a value. */
  public <P extends Param<?, ?>> P required(Class<P> type) {
    P param = get(type);
    if (param.getValue() == null || Strings.isNullOrEmpty(param.getValueString())) {
      throw missing(param.getName());
    }
    return param;
  }

  public <T> T parse(String name, String value, Function<String, T> parser) {
    try {
      return parser.apply(value);
    } catch (IllegalArgumentException e) {
      throw invalid(name, String.valueOf(e.getMessage()));
    }
  }

  static IllegalArgumentException invalid(String name, String reason) {
    return new IllegalArgumentException(
        "Invalid value for webhdfs parameter \"" + name + "\": " + reason);
  }

  private IllegalArgumentException missing(String name) {
    return new IllegalArgumentException(
        "Required param " + name + " for op: " + op() + " is null or empty");
  }
}
