package dev.varve.namenode.http.routing;

import com.google.common.base.CharMatcher;
import com.google.common.net.InetAddresses;
import java.io.IOException;
import java.net.InetAddress;
import java.security.PrivilegedExceptionAction;
import javax.servlet.http.HttpServletRequest;
import javax.servlet.http.HttpServletRequestWrapper;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.server.common.JspHelper;
import org.apache.hadoop.hdfs.web.resources.UserParam;
import org.apache.hadoop.ipc.ExternalCall;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.SecurityUtil;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.UserGroupInformation.AuthenticationMethod;
import org.jspecify.annotations.Nullable;

/**
 * The user and address of an HTTP request, installed as the thread's current RPC call. Permission
 * checks, the audit log and the sorting of replicas all look for the caller there.
 */
final class HttpCall extends ExternalCall<Boolean> {
  private final UserGroupInformation user;
  private final @Nullable InetAddress address;
  private final String protocol;

  private HttpCall(UserGroupInformation user, String address, String protocol) {
    super(() -> true);
    String literal = CharMatcher.anyOf("[]").trimFrom(address);
    this.user = user;
    this.address = InetAddresses.isInetAddress(literal) ? InetAddresses.forString(literal) : null;
    this.protocol = protocol;
  }

  /** Applies Hadoop's rules for named, anonymous, proxied and authenticated users, and tokens. */
  static HttpCall of(
      HttpServletRequest http, QueryParameters query, Request request, Configuration conf) {
    if (!UserGroupInformation.isSecurityEnabled()) {
      request.get(UserParam.class); // Refuses a name that does not fit the configured pattern.
    }
    HttpServletRequest verbatim =
        new HttpServletRequestWrapper(http) {
          /**
           * Null unless the request was authenticated. Hadoop's authentication filter lets any
           * request with a "delegation" parameter pass, even an empty one, and a later filter then
           * gives that request the static web user's name.
           */
          @Override
          public @Nullable String getRemoteUser() {
            return getAuthType() == null ? null : super.getRemoteUser();
          }

          @Override
          public @Nullable String getParameter(String name) {
            // Hide the NameNode address, because JspHelper would resolve any host that the client
            // names in it.
            return name.equals(JspHelper.NAMENODE_ADDRESS)
                ? null
                : query.first(name).filter(value -> !value.isEmpty()).orElse(null);
          }
        };
    boolean webHdfs = !request.op().isEmpty();
    try {
      // Outside WebHDFS, stock tools give their user's name as "ugi".
      return new HttpCall(
          JspHelper.getUGI(
              http.getServletContext(), verbatim, conf, AuthenticationMethod.KERBEROS, !webHdfs),
          JspHelper.getRemoteAddr(http),
          webHdfs ? "webhdfs" : "http");
    } catch (IOException e) {
      throw new SecurityException(SecurityUtil.FAILED_TO_GET_UGI_MSG_HEADER + " " + e, e);
    }
  }

  /** A call of the static web user, for a page that asks for no credentials. */
  static HttpCall anonymous(HttpServletRequest http, Configuration conf) throws IOException {
    return new HttpCall(
        UserGroupInformation.createRemoteUser(JspHelper.getDefaultWebUserName(conf)),
        JspHelper.getRemoteAddr(http),
        "http");
  }

  /** Runs the work on this thread, as the request's user. */
  void runAsUser(PrivilegedExceptionAction<Boolean> work) throws IOException {
    Server.getCurCall().set(this);
    try {
      user.doAs(work);
    } catch (InterruptedException e) {
      Thread.currentThread().interrupt();
      throw new RetriableException(e);
    } finally {
      Server.getCurCall().remove();
    }
  }

  @Override
  public UserGroupInformation getRemoteUser() {
    return user;
  }

  @Override
  public @Nullable InetAddress getHostInetAddress() {
    return address;
  }

  @Override
  public String getProtocol() {
    return protocol;
  }
}
