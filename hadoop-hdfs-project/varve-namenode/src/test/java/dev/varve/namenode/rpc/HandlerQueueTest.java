package dev.varve.namenode.rpc;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Collections;
import java.util.concurrent.Callable;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CyclicBarrier;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.stream.Stream;
import org.apache.hadoop.conf.Configuration;
import org.junit.After;
import org.junit.Test;

public class HandlerQueueTest {
  private static final int HANDLERS = 3 * Runtime.getRuntime().availableProcessors();

  private final HandlerQueue<Callable<?>> queue = new HandlerQueue<>(1_000);
  private final ExecutorService threads = Executors.newCachedThreadPool();

  @After
  public void stop() throws InterruptedException {
    threads.shutdownNow();
    assertThat(threads.awaitTermination(1, TimeUnit.MINUTES)).isTrue();
  }

  @Test
  public void callsThatBlockGetAHandlerEach() throws Exception {
    startHandlers();
    for (int round = 0; round < 20; round++) {
      CyclicBarrier allRunning = new CyclicBarrier(HANDLERS + 1);
      for (int call = 0; call < HANDLERS; call++) {
        queue.put(allRunning::await);
      }
      allRunning.await(1, TimeUnit.MINUTES);
    }
  }

  @Test
  public void noCallIsLeftWaiting() throws Exception {
    startHandlers();
    Callable<Void> client =
        () -> {
          for (int call = 0; call < 2_000; call++) {
            CompletableFuture<Void> served = new CompletableFuture<>();
            queue.add(() -> served.complete(null));
            served.get(1, TimeUnit.MINUTES);
          }
          return null;
        };
    for (Future<Void> done : threads.invokeAll(Collections.nCopies(4, client))) {
      done.get();
    }
    assertThat(queue).isEmpty();
  }

  @Test
  public void aWaitEndsAtItsTimeout() throws InterruptedException {
    assertThat(queue.poll(1, TimeUnit.MILLISECONDS)).isNull();
  }

  @Test
  public void itReplacesHadoopsDefaultButNotAQueueThatTheOperatorChose() {
    Configuration conf = new Configuration();
    conf.set("ipc.1.callqueue.impl", "Theirs");
    HandlerQueue.setAsDefault(conf, 1);
    HandlerQueue.setAsDefault(conf, 2);
    conf.set("ipc.callqueue.impl", "Theirs");
    HandlerQueue.setAsDefault(conf, 3);
    assertThat(Stream.of(1, 2, 3).map(port -> conf.get("ipc." + port + ".callqueue.impl")))
        .containsExactly("Theirs", HandlerQueue.class.getName(), null);
  }

  /** They never time out, so only the queue can wake them. */
  private void startHandlers() {
    Callable<Void> handler =
        () -> {
          while (true) {
            queue.poll(1, TimeUnit.DAYS).call();
          }
        };
    Collections.nCopies(HANDLERS, handler).forEach(threads::submit);
  }
}
