package dev.varve.namenode.security;

import static dev.varve.namenode.security.SecureCluster.OWNER;
import static dev.varve.namenode.security.SecureCluster.STRANGER;
import static dev.varve.namenode.security.SecureCluster.SUPERUSER;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.base.Splitter;
import com.google.common.collect.ImmutableList;
import com.google.common.collect.Iterables;
import com.google.common.collect.LinkedListMultimap;
import com.google.common.collect.ListMultimap;
import com.google.common.io.Resources;
import dev.varve.namenode.http.WebClient;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.RecordComponent;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.BatchedDirectoryListing;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.NamenodeProtocol;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.net.NetUtils;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.token.Token;
import org.junit.BeforeClass;
import org.junit.ClassRule;
import org.junit.Test;

/**
 * Makes every RPC call and HTTP request as four callers, and compares what happens with access.txt.
 * The service policy is off, as it is by default, so each refusal is the NameNode's own.
 */
public class AccessTableTest {
  @ClassRule
  public static final SecureCluster SECURE =
      new SecureCluster(
          1,
          Map.of(
              SecureCluster.LIFELINE_KEY, NetUtils.getHostPortString(SecureCluster.freeAddress())));

  private static final List<String> CALLERS = List.of(SUPERUSER, OWNER, STRANGER);
  private static final int NOBODY = 3;
  private static final String WEBHDFS = "WebHDFS";
  private static final String PAGES = "Pages";
  private static final Pattern DENIAL =
      Pattern.compile(
          "AccessControlException|AuthorizationException|Permission denied|Access denied"
              + "|is not the lease owner|There is no job");
  private static final Pattern UNSUPPORTED =
      Pattern.compile("Unsupported|RpcNoSuchMethod|All Varve NameNodes are active");

  private record Row(String verdicts, List<String> words) {}

  private static final ListMultimap<String, Row> TABLE = LinkedListMultimap.create();
  private static AccessFixtures fixtures;

  private final List<String> surprises = new ArrayList<>();

  @BeforeClass
  public static void readTable() throws Exception {
    String section = "";
    for (String line :
        Resources.readLines(Resources.getResource(AccessTableTest.class, "access.txt"), UTF_8)) {
      if (line.startsWith("[")) {
        section = line.substring(1, line.length() - 1);
      } else if (!line.isEmpty() && !line.startsWith("#")) {
        List<String> words = Splitter.on(' ').splitToList(line);
        TABLE.put(section, new Row(words.get(0), words.subList(1, words.size())));
      }
    }
    fixtures = new AccessFixtures(SECURE);
  }

  @Test
  public void everyMethodAndRouteHasARow() throws Exception {
    for (Class<?> protocol : protocols()) {
      assertThat(TABLE.get(protocol.getSimpleName()).stream().map(row -> row.words().get(0)))
          .as("the rows of %s in access.txt", protocol.getSimpleName())
          .containsAll(Stream.of(protocol.getMethods()).map(Method::getName).toList());
    }
    assertThat(webRows().stream().map(row -> row.words().get(0) + " " + row.words().get(1)))
        .as("the routes in access.txt")
        .containsAll(
            SECURE.cluster().nameNode(0).http().routes().stream()
                .map(
                    route ->
                        route.method() + " " + (route.op().isEmpty() ? route.path() : route.op()))
                .toList());
  }

  @Test
  public void rpcCalls() throws Exception {
    RpcArguments arguments =
        new RpcArguments(fixtures, SECURE.cluster().dataNode(0).getDatanodeId());
    for (Class<?> protocol : protocols()) {
      List<Object> clients = new ArrayList<>();
      for (String caller : CALLERS) {
        clients.add(SECURE.connect(SECURE.user(caller), 0, protocol));
      }
      Object nobody = SECURE.connect(UserGroupInformation.createRemoteUser("hdfs"), 0, protocol);
      for (Row row : TABLE.get(protocol.getSimpleName())) {
        List<Method> overloads =
            Stream.of(protocol.getMethods())
                .filter(method -> method.getName().equals(row.words().get(0)))
                .toList();
        assertThat(overloads).as("the methods of %s", row).isNotEmpty();
        for (Method method : overloads) {
          Object[] values = null;
          // A refused call changes no fixture, so the callers who are refused can share them.
          for (int caller = NOBODY; caller >= 0; caller--) {
            if (values == null || row.verdicts().charAt(caller + 1) == 'A') {
              fixtures.reset();
              values = arguments.of(method, row.words().subList(1, row.words().size()));
            }
            String failure =
                caller == NOBODY
                    ? callWithoutKerberos(nobody, method, values)
                    : call(clients.get(caller), method, values);
            check(row, caller, failure);
          }
        }
      }
    }
    assertThat(surprises).isEmpty();
  }

  @Test
  public void httpRequests() throws Exception {
    SpnegoClient web = new SpnegoClient(SECURE, 0);
    DelegationTokenIdentifier claim = new DelegationTokenIdentifier(new Text("hdfs"), null, null);
    String forged =
        new Token<>(claim.getBytes(), new byte[20], claim.getKind(), new Text())
            .encodeToUrlString();
    for (Row row : webRows()) {
      String method = row.words().get(0);
      String target = target(row);
      for (String pretence : List.of("&user.name=hdfs", "&delegation=", "&delegation=" + forged)) {
        WebClient.HttpResult answer = web.anonymously(method, target + pretence);
        boolean turnedAway = answer.status() == 401 || answer.text().contains("SecurityException");
        check(row, NOBODY, turnedAway ? "Access denied" : failureOf(answer));
      }
      for (int caller = NOBODY - 1; caller >= 0; caller--) {
        if (row.verdicts().charAt(caller + 1) == 'A' && !method.equals("GET")) {
          target = target(row);
        }
        check(row, caller, failureOf(web.as(CALLERS.get(caller), method, target)));
      }
    }
    assertThat(surprises).isEmpty();
  }

  @Test
  public void aDataNodeIsNoSuperuser() throws Exception {
    UserGroupInformation dataNode = SECURE.user(SecureCluster.DATANODE);
    assertThat(SECURE.connect(dataNode, 0, DatanodeProtocol.class).versionRequest().getClusterID())
        .isEqualTo(SECURE.cluster().nameNode(0).identity().clusterId());
    assertThatThrownBy(SECURE.connect(dataNode, 0, NamenodeProtocol.class)::getBlockKeys)
        .hasMessageContaining("Superuser privilege is required");
  }

  private void check(Row row, int caller, String failure) {
    char verdict;
    if (failure.isEmpty()) {
      verdict = 'A';
    } else if (DENIAL.matcher(failure).find()) {
      verdict = 'D';
    } else {
      verdict = UNSUPPORTED.matcher(failure).find() ? 'U' : 'E';
    }
    if (verdict != row.verdicts().charAt(caller)) {
      surprises.add(
          "%s gave %s %c: %s"
              .formatted(row, Iterables.get(CALLERS, caller, "nobody"), verdict, failure));
    }
  }

  /** Taken from the server, so that a new protocol needs rows too. */
  private static List<Class<?>> protocols() throws ClassNotFoundException {
    return Stream.of(Class.forName("dev.varve.namenode.rpc.Protocols").getRecordComponents())
        .map(RecordComponent::getType)
        .flatMap(
            type ->
                type.isInterface() ? Stream.<Class<?>>of(type) : Stream.of(type.getInterfaces()))
        .filter(type -> type.getSimpleName().endsWith("Protocol"))
        .toList();
  }

  private static List<Row> webRows() {
    return ImmutableList.copyOf(Iterables.concat(TABLE.get(WEBHDFS), TABLE.get(PAGES)));
  }

  /** Returns the first line of the failure, or nothing. */
  private static String call(Object client, Method method, Object[] values)
      throws IllegalAccessException {
    try {
      Object result = method.invoke(client, values);
      if (result instanceof BatchedDirectoryListing batch
          && batch.getListings()[0].getException() != null) {
        return describe(batch.getListings()[0].getException());
      }
      return "";
    } catch (InvocationTargetException e) {
      return describe(e.getCause());
    }
  }

  /** The client must believe that Kerberos is off, or it gives up before the server can refuse. */
  private static String callWithoutKerberos(Object client, Method method, Object[] values)
      throws IllegalAccessException {
    Configuration secure = SECURE.cluster().conf();
    Configuration simple = new Configuration(secure);
    simple.set("hadoop.security.authentication", "simple");
    UserGroupInformation.setConfiguration(simple);
    try {
      return call(client, method, values);
    } finally {
      UserGroupInformation.setConfiguration(secure);
    }
  }

  private static String describe(Throwable failure) {
    return failure.toString().lines().findFirst().orElseThrow();
  }

  private static String failureOf(WebClient.HttpResult answer) {
    boolean failed = answer.status() >= 400 || answer.text().endsWith("FAILED");
    return failed ? answer.status() + " " + answer.text() : "";
  }

  private static String target(Row row) throws Exception {
    Deque<String> words = new ArrayDeque<>(row.words().subList(1, row.words().size()));
    String name = words.pop();
    StringBuilder target =
        new StringBuilder(
            name.startsWith("/")
                ? name + "?"
                : "/webhdfs/v1" + fixtures.make(words.pop()) + "?op=" + name);
    for (String parameter : words) {
      int value = parameter.indexOf('=') + 1;
      target
          .append('&')
          .append(parameter, 0, value)
          .append(fixtures.make(parameter.substring(value)));
    }
    return target.toString();
  }
}
