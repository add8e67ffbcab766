package dev.varve.namenode.http.routing;

import com.google.common.base.Strings;
import java.io.IOException;
import java.util.Map;
import java.util.Set;
import java.util.stream.Stream;
import javax.servlet.Filter;
import javax.servlet.FilterChain;
import javax.servlet.FilterConfig;
import javax.servlet.ServletException;
import javax.servlet.ServletRequest;
import javax.servlet.ServletResponse;
import javax.servlet.http.HttpServletRequest;
import javax.servlet.http.HttpServletResponse;
import org.apache.hadoop.security.AccessControlException;

/**
 * Refuses cross-site requests that would change something, and sets a content security policy so
 * that pages load no code from other sites.
 */
public final class CrossSiteFilter implements Filter {
  private static final String CONTENT_SECURITY_POLICY =
      "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'";
  private static final Set<String> READ_ONLY_METHODS = Set.of("GET", "HEAD", "OPTIONS");

  /**
   * For each path, the parameter that makes a GET change something. Apache's tools send such GETs,
   * but so could any link or image, so browsers are refused.
   */
  private static final Map<String, String> MUTATING_GET_PARAMETERS =
      Map.of("/fsck", "delete", "/logLevel", "level");

  @Override
  public void init(FilterConfig config) {}

  @Override
  public void doFilter(ServletRequest request, ServletResponse response, FilterChain chain)
      throws IOException, ServletException {
    HttpServletResponse httpResponse = (HttpServletResponse) response;
    httpResponse.setHeader("Content-Security-Policy", CONTENT_SECURITY_POLICY);
    httpResponse.setHeader("Referrer-Policy", "same-origin");
    try {
      check((HttpServletRequest) request);
    } catch (AccessControlException | IllegalArgumentException e) {
      Response.failure(e).send(httpResponse);
      return;
    }
    chain.doFilter(request, response);
  }

  @Override
  public void destroy() {}

  private static void check(HttpServletRequest request) throws AccessControlException {
    if (!READ_ONLY_METHODS.contains(request.getMethod()) && isFromAnotherSite(request)) {
      throw new AccessControlException("Refused a change that another site asked for");
    }
    String parameter = MUTATING_GET_PARAMETERS.get(request.getServletPath());
    if (parameter != null
        && isFromBrowser(request)
        && new QueryParameters(request.getQueryString()).first(parameter).isPresent()) {
      throw new AccessControlException(
          "A browser may not send '" + parameter + "', as it changes things: use the command line");
    }
  }

  /**
   * Browsers send Sec-Fetch-Site only to HTTPS and loopback addresses, but send Origin with every
   * request that can change something.
   */
  private static boolean isFromAnotherSite(HttpServletRequest request) {
    String site = request.getHeader("Sec-Fetch-Site");
    if (site != null) {
      return !site.equals("same-origin");
    }
    String origin = request.getHeader("Origin");
    return origin != null
        && !origin.replaceFirst("^https?://", "").equalsIgnoreCase(request.getHeader("Host"));
  }

  private static boolean isFromBrowser(HttpServletRequest request) {
    String agent = Strings.nullToEmpty(request.getHeader("User-Agent"));
    return agent.startsWith("Mozilla")
        || agent.startsWith("Opera")
        || Stream.of("Sec-Fetch-Site", "Origin", "Referer")
            .anyMatch(header -> request.getHeader(header) != null);
  }
}
