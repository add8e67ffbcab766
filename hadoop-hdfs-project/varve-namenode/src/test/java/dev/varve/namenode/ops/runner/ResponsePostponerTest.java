package dev.varve.namenode.ops.runner;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.reflect.Reflection;
import dev.varve.dal.StoreException;
import dev.varve.dal.UnknownOutcomeException;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.NameNodeProxiesClient;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos.ClientNamenodeProtocol;
import org.apache.hadoop.hdfs.protocolPB.ClientNamenodeProtocolPB;
import org.apache.hadoop.hdfs.protocolPB.ClientNamenodeProtocolServerSideTranslatorPB;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.UserGroupInformation;
import org.junit.After;
import org.junit.Before;
import org.junit.Test;

/** A server with one handler, whose mkdirs makes a commit that the test completes. */
public class ResponsePostponerTest {
  private final CompletableFuture<Void> commit = new CompletableFuture<>();
  private final CountDownLatch committed = new CountDownLatch(1);
  private final ExecutorService threads = Executors.newCachedThreadPool();
  private Server server;
  private ClientProtocol client;

  @Before
  public void start() throws IOException {
    Configuration conf = new Configuration();
    ClientProtocol calls =
        Reflection.newProxy(
            ClientProtocol.class,
            (proxy, call, arguments) -> {
              if (call.getName().equals("mkdirs")) {
                ResponsePostponer.respondWhenDurable(commit);
                committed.countDown();
              }
              return true;
            });
    RPC.setProtocolEngine(conf, ClientNamenodeProtocolPB.class, ProtobufRpcEngine2.class);
    server =
        new RPC.Builder(conf)
            .setProtocol(ClientNamenodeProtocolPB.class)
            .setInstance(
                ClientNamenodeProtocol.newReflectiveBlockingService(
                    new ClientNamenodeProtocolServerSideTranslatorPB(calls)))
            .setBindAddress("127.0.0.1")
            .setPort(0)
            .setNumHandlers(1)
            .build();
    server.start();
    client =
        NameNodeProxiesClient.createNonHAProxyWithClientProtocol(
            server.getListenerAddress(), conf, UserGroupInformation.getCurrentUser(), false, null);
  }

  @After
  public void stop() {
    threads.shutdownNow();
    RPC.stopProxy(client);
    server.stop();
  }

  @Test
  public void theHandlerGoesOnWhileTheAnswerWaitsForTheDisk() throws Exception {
    Future<Boolean> answer = mkdirs();
    assertThat(client.isFileClosed("/other")).isTrue();
    assertThat(answer).isNotDone();
    commit.complete(null);
    assertThat(answer.get()).isTrue();
  }

  @Test
  public void aCommitThatFailsIsNotAcknowledged() throws Exception {
    Future<Boolean> answer = mkdirs();
    commit.completeExceptionally(new StoreException("No space left on device"));
    assertThatThrownBy(answer::get).hasMessageContaining("No space left on device");
  }

  @Test
  public void anUnknownOutcomeAsksForAReplay() throws Exception {
    Future<Boolean> answer = mkdirs();
    commit.completeExceptionally(new UnknownOutcomeException("Not synced", null));
    assertThatThrownBy(answer::get)
        .cause()
        .isInstanceOfSatisfying(
            RemoteException.class,
            refusal ->
                assertThat(refusal.getClassName()).isEqualTo(RetriableException.class.getName()));
  }

  private Future<Boolean> mkdirs() throws InterruptedException {
    Future<Boolean> answer =
        threads.submit(() -> client.mkdirs("/d", FsPermission.getDirDefault(), true));
    committed.await();
    return answer;
  }
}
