package dev.varve.namenode.rpc;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.ConflictException;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.TestThreads;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.UnknownOutcomeException;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.PeriodicTasks;
import dev.varve.namenode.cluster.TestStores;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InterruptedIOException;
import java.time.Clock;
import java.util.List;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.atomic.AtomicBoolean;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.RpcNoSuchMethodException;
import org.apache.hadoop.ipc.StandbyException;
import org.junit.Test;

public class CallInterceptorTest {
  private final AtomicBoolean leaseHeld = new AtomicBoolean(true);
  private final CallInterceptor interceptor = new CallInterceptor(since -> leaseHeld.get(), true);

  private ClientProtocol serving(PeriodicTasks.Task msync) {
    Object calls =
        new Object() {
          public void msync() throws IOException {
            msync.run();
          }
        };
    return interceptor.wrapForClients(
        ClientProtocol.class, ClientDispatcher.create(List.of(calls)));
  }

  private ClientProtocol failingWith(IOException failure) {
    return serving(
        () -> {
          throw failure;
        });
  }

  @Test
  public void aTransientFailureIsExactlyRetriable() {
    for (IOException trouble :
        List.of(
            new ConflictException("why", null),
            new UnknownOutcomeException("why", null),
            new StoreUnavailableException("why", null),
            new IOException(new StoreUnavailableException("why", null)))) {
      assertThatThrownBy(failingWith(trouble)::msync)
          .isExactlyInstanceOf(RetriableException.class)
          .hasMessageContaining("why");
    }
  }

  @Test
  public void anOutageThatOutlastsTheLeaseSendsClientsElsewhere() {
    leaseHeld.set(false);
    assertThatThrownBy(failingWith(new StoreUnavailableException("why", null))::msync)
        .isExactlyInstanceOf(StandbyException.class)
        .hasMessageContaining("why");
  }

  @Test
  public void aCallThatOutlivesTheLeaseCommitsNothing() throws IOException {
    try (TestStores stores = new TestStores()) {
      TransactionRunner runner =
          new TransactionRunner(stores.open(), NameNodeRpcServer::checkCallNotStale);
      FileSystemIdentity row = FileSystemIdentity.generate(Clock.systemUTC());
      ClientProtocol frozenHalfway =
          serving(
              () ->
                  runner.update(
                      tx -> {
                        row.insert(tx);
                        leaseHeld.set(false);
                      }));
      assertThatThrownBy(frozenHalfway::msync).isExactlyInstanceOf(StandbyException.class);
      serving(() -> assertThat(runner.read(FileSystemIdentity::read)).isEmpty()).msync();

      // Work that is no client's call, such as winning the lease back, goes on.
      runner.update(row::insert);
      assertThat(runner.read(FileSystemIdentity::read)).contains(row);
    }
  }

  @Test
  public void otherFailuresPassUnchanged() {
    for (IOException failure :
        List.of(new StoreException("damaged"), new FileNotFoundException())) {
      assertThatThrownBy(failingWith(failure)::msync).isSameAs(failure);
    }
  }

  @Test
  public void aCallThatNobodyServesIsNamed() {
    assertThatThrownBy(serving(() -> {})::getStats)
        .isInstanceOf(RpcNoSuchMethodException.class)
        .hasMessage("Varve does not support getStats");
  }

  @Test
  public void aHandlerWithTheWrongSignatureStopsTheStart() {
    Object calls =
        new Object() {
          public void msync(String unexpected) {}
        };

    assertThatThrownBy(() -> ClientDispatcher.create(List.of(calls)))
        .hasMessageEndingWith("msync(java.lang.String) is no call of ClientProtocol");
  }

  @Test
  public void aStopSendsClientsElsewhereEvenIfItBreaksTheirCall() throws Exception {
    ClientProtocol idle = serving(() -> {});
    CountDownLatch entered = new CountDownLatch(1);
    ClientProtocol broken =
        serving(
            () -> {
              entered.countDown();
              try {
                while (true) {
                  idle.msync();
                  Thread.yield();
                }
              } catch (StandbyException refused) {
                throw new InterruptedIOException();
              }
            });
    TestThreads.runConcurrently(
        2,
        thread -> {
          if (thread == 0) {
            assertThatThrownBy(broken::msync).isExactlyInstanceOf(StandbyException.class);
          } else {
            entered.await();
            interceptor.drain();
          }
        });
  }
}
