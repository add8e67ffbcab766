package dev.varve.client;

import static dev.varve.client.ScriptedNameNode.CRASH;
import static dev.varve.client.ScriptedNameNode.DONE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.client.ScriptedNameNode.Call;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.SnapshotProtocolPB;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.net.URI;
import java.security.PrivilegedExceptionAction;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.server.namenode.SafeModeException;
import org.apache.hadoop.hdfs.server.namenode.ha.ConfiguredFailoverProxyProvider;
import org.apache.hadoop.hdfs.server.namenode.ha.ObserverReadProxyProvider;
import org.apache.hadoop.hdfs.server.namenode.ha.RequestHedgingProxyProvider;
import org.apache.hadoop.io.retry.AtMostOnce;
import org.apache.hadoop.io.retry.Idempotent;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.StandbyException;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.security.authorize.AuthorizationException;
import org.junit.After;
import org.junit.Before;
import org.junit.Test;

/** Whom the client talks to, as whom, and what it does when they fail. */
public class ConnectionTest {
  private static final Path DATA = new Path("/data");
  private static final URI NAMESERVICE = URI.create("hdfs://localhost");

  private final Configuration conf = new Configuration();
  private ScriptedNameNode first;
  private ScriptedNameNode second;

  @Before
  public void startNameNodes() throws IOException {
    first = ScriptedNameNode.varve();
    second = ScriptedNameNode.varve();
  }

  @After
  public void stopNameNodes() {
    first.close();
    second.close();
  }

  @Test
  public void replaysACallUnderItsIdWhenItsNameNodeDies() throws IOException {
    first.enqueue(CRASH);
    second.enqueue("/data/.snapshot/s1", DONE);
    try (SnapshotAdmin admin = connectToBoth(ConfiguredFailoverProxyProvider.class)) {
      assertThat(admin.create(DATA, "s1")).hasToString("/data/.snapshot/s1");
      admin.hold(DATA, "s1", "audit");
    }
    assertThat(first.calls()).hasSize(1);
    assertReplay(first.calls().get(0), second.calls().get(0));
    assertThat(second.calls().get(1).callId()).isNotEqualTo(second.calls().get(0).callId());
  }

  @Test
  public void leavesAStandby() throws IOException {
    first.enqueue(new StandbyException("shedding load"));
    second.enqueue(DONE);
    try (SnapshotAdmin admin = connectToBoth(ConfiguredFailoverProxyProvider.class)) {
      admin.delete(DATA, List.of("s1"));
    }
    assertReplay(first.calls().get(0), second.calls().get(0));
  }

  @Test
  public void goesOnFromItsCursorAtAnotherNameNode() throws IOException {
    first.enqueue(SampleResponses.pageBefore("1"), CRASH);
    second.enqueue(SampleResponses.lastPage(SampleResponses.succeeded()));
    try (SnapshotAdmin admin = connectToBoth(ConfiguredFailoverProxyProvider.class)) {
      assertThat(admin.jobs().next()).isEqualTo(SampleResponses.succeeded());
    }
    assertThat(second.received()).containsExactly("jobs(@1)");
  }

  @Test
  public void doesNotRepeatARefusedCall() throws IOException {
    first.enqueue(new FileNotFoundException("no s1"));
    try (SnapshotAdmin admin = connectToBoth(ConfiguredFailoverProxyProvider.class)) {
      assertThatThrownBy(() -> admin.delete(DATA, List.of("s1")))
          .isInstanceOf(FileNotFoundException.class);
    }
    assertThat(first.calls()).hasSize(1);
    assertThat(second.calls()).isEmpty();
  }

  @Test
  public void hedgesUnderOneCallId() throws IOException {
    first.enqueue(new FileNotFoundException("no s1"));
    second.enqueue(new FileNotFoundException("no s1"));
    try (SnapshotAdmin admin = connectToBoth(RequestHedgingProxyProvider.class)) {
      assertThatThrownBy(() -> admin.delete(DATA, List.of("s1")))
          .isInstanceOf(FileNotFoundException.class);
    }
    assertThat(second.calls()).hasSize(1).isEqualTo(first.calls());
  }

  @Test
  public void worksWithTheObserverReadProvider() throws IOException {
    first.enqueue(DONE);
    try (SnapshotAdmin admin = connectToBoth(ObserverReadProxyProvider.class)) {
      admin.clearSchedule(DATA);
    }
    assertThat(first.received()).containsExactly("clearSchedule(/data)");
  }

  @Test
  public void retriesASingleNameNodeOnlyIfTheStockPolicyIsOn() throws IOException {
    first.enqueue(new RetriableException("busy"), new SafeModeException("starting"), DONE);
    try (SnapshotAdmin admin = SnapshotAdmin.connect(first.uri(), conf)) {
      assertThatThrownBy(() -> admin.hold(DATA, "s1", "audit"))
          .isInstanceOf(RetriableException.class);
    }
    conf.setBoolean("dfs.client.retry.policy.enabled", true);
    conf.set("dfs.client.retry.policy.spec", "1,3");
    try (SnapshotAdmin admin = SnapshotAdmin.connect(first.uri(), conf)) {
      admin.hold(DATA, "s1", "audit");
    }
    assertReplay(first.calls().get(1), first.calls().get(2));
  }

  @Test
  public void everyCallSaysHowItMayBeRepeated() {
    assertThat(SnapshotProtocol.class.getMethods())
        .allMatch(
            call ->
                call.isAnnotationPresent(AtMostOnce.class)
                    != call.isAnnotationPresent(Idempotent.class));
  }

  @Test
  public void theProtocolHasExactlyTheCallsOfItsProtoFile() {
    assertThat(List.of(SnapshotProtocol.class.getMethods()))
        .map(
            call ->
                List.of(call.getName(), call.getParameterTypes()[0], call.getReturnType())
                    .toString())
        .containsExactlyInAnyOrderElementsOf(
            Stream.of(SnapshotProtocolPB.class.getMethods())
                .map(
                    rpc ->
                        List.of(rpc.getName(), rpc.getParameterTypes()[1], rpc.getReturnType())
                            .toString())
                .toList());
  }

  @Test
  public void actsAsTheUserWhoOpenedTheFileSystemOrNotAtAll() throws Exception {
    UserGroupInformation alice = UserGroupInformation.createRemoteUser("alice");
    first.enqueue(DONE);
    try (FileSystem fs =
            alice.doAs(
                (PrivilegedExceptionAction<FileSystem>)
                    () -> FileSystem.newInstance(first.uri(), conf));
        SnapshotAdmin admin =
            alice.doAs(
                (PrivilegedExceptionAction<SnapshotAdmin>) () -> SnapshotAdmin.connect(fs))) {
      admin.clearSchedule(DATA);
      assertThatThrownBy(() -> SnapshotAdmin.connect(fs))
          .isInstanceOf(IllegalArgumentException.class)
          .hasMessageContaining("doAs");
    }
    assertThat(first.calls()).extracting(Call::user).containsExactly("alice");
  }

  @Test
  public void saysWhenTheFileSystemIsNotVarve() throws IOException {
    try (ScriptedNameNode apache = ScriptedNameNode.apache();
        SnapshotAdmin admin = SnapshotAdmin.connect(apache.uri(), conf)) {
      assertThatThrownBy(admin::list)
          .isInstanceOf(NotVarveException.class)
          .hasMessageStartingWith(apache.uri() + " is not a Varve file system");
    }
    assertThatThrownBy(() -> SnapshotAdmin.connect(URI.create("file:///"), conf))
        .isInstanceOf(NotVarveException.class);
  }

  @Test
  public void recognisesApachesRefusalUnderServiceAuthorization() throws IOException {
    first.enqueue(
        new AuthorizationException("Unknown protocol: " + SnapshotProtocol.class.getName()));
    try (SnapshotAdmin admin = SnapshotAdmin.connect(first.uri(), conf)) {
      assertThatThrownBy(admin::list).isInstanceOf(NotVarveException.class);
    }
  }

  private SnapshotAdmin connectToBoth(Class<?> provider) throws IOException {
    String name = NAMESERVICE.getHost();
    conf.set("dfs.nameservices", name);
    conf.set("dfs.ha.namenodes." + name, "a,b");
    conf.set("dfs.namenode.rpc-address." + name + ".a", first.uri().getAuthority());
    conf.set("dfs.namenode.rpc-address." + name + ".b", second.uri().getAuthority());
    conf.set("dfs.client.failover.proxy.provider." + name, provider.getName());
    conf.setBoolean("dfs.client.failover.random.order", false);
    return SnapshotAdmin.connect(NAMESERVICE, conf);
  }

  private static void assertReplay(Call original, Call replay) {
    assertThat(replay)
        .isEqualTo(
            new Call(original.text(), original.user(), original.clientId(), original.callId(), 1));
  }
}
