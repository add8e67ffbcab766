package dev.varve.namenode.security;

import dev.varve.namenode.http.WebClient;
import java.net.URI;
import java.net.http.HttpClient;
import java.net.http.HttpRequest;
import java.net.http.HttpResponse;
import java.security.KeyStore;
import java.util.Base64;
import javax.net.ssl.SSLContext;
import javax.net.ssl.TrustManagerFactory;
import org.apache.hadoop.security.authentication.util.KerberosUtil;
import org.ietf.jgss.GSSContext;
import org.ietf.jgss.GSSException;
import org.ietf.jgss.GSSManager;
import org.ietf.jgss.GSSName;

/** An HTTPS client of one NameNode, which speaks SPNEGO and follows no redirect. */
final class SpnegoClient {
  private final SecureCluster secure;
  private final int nameNode;
  private final HttpClient client;

  SpnegoClient(SecureCluster secure, int nameNode) throws Exception {
    this.secure = secure;
    this.nameNode = nameNode;
    TrustManagerFactory trust = TrustManagerFactory.getInstance("PKIX");
    trust.init(
        KeyStore.getInstance(
            secure.keystore().toFile(), SecureCluster.KEYSTORE_PASSWORD.toCharArray()));
    SSLContext tls = SSLContext.getInstance("TLS");
    tls.init(null, trust.getTrustManagers(), null);
    client = HttpClient.newBuilder().version(HttpClient.Version.HTTP_1_1).sslContext(tls).build();
  }

  String authority() {
    return "localhost:" + secure.cluster().nameNode(nameNode).httpEndpoint().address().getPort();
  }

  WebClient.HttpResult as(String principal, String method, String target) throws Exception {
    String ticket = secure.as(principal, SpnegoClient::ticket);
    return send(request(method, target).header("Authorization", "Negotiate " + ticket));
  }

  WebClient.HttpResult anonymously(String method, String target) throws Exception {
    return send(request(method, target));
  }

  private HttpRequest.Builder request(String method, String target) {
    return HttpRequest.newBuilder(URI.create("https://" + authority()).resolve(target))
        .method(method, HttpRequest.BodyPublishers.noBody());
  }

  private WebClient.HttpResult send(HttpRequest.Builder request) throws Exception {
    return new WebClient.HttpResult(
        client.send(request.build(), HttpResponse.BodyHandlers.ofString()));
  }

  private static String ticket() throws GSSException {
    GSSManager manager = GSSManager.getInstance();
    GSSName server =
        manager.createName("HTTP/localhost@" + SecureCluster.REALM, GSSName.NT_USER_NAME);
    GSSContext context =
        manager.createContext(
            server, KerberosUtil.GSS_SPNEGO_MECH_OID, null, GSSContext.DEFAULT_LIFETIME);
    try {
      return Base64.getEncoder().encodeToString(context.initSecContext(new byte[0], 0, 0));
    } finally {
      context.dispose();
    }
  }
}
