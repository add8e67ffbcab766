package dev.varve.namenode.cluster;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Await;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.Key;
import dev.varve.dal.TestThreads;
import dev.varve.dal.TransactionRunner;
import java.time.Clock;
import java.util.Collections;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Semaphore;
import org.junit.Rule;
import org.junit.Test;

public class IdGeneratorTest {
  @Rule public final TestStores stores = new TestStores();

  @Test
  public void concurrentGeneratorsNeverReturnTheSameId() throws Exception {
    FaultyStore store = new FaultyStore(stores.open(), 1);
    store.failCommitsAtRandom(0.3);
    Set<Long> drawn = ConcurrentHashMap.newKeySet();
    TestThreads.runConcurrently(
        4,
        thread -> {
          IdGenerator ids =
              new IdGenerator(new TransactionRunner(store), "ids", 100, Clock.systemUTC());
          for (int i = 0; i < 25_000; i++) {
            drawn.add(ids.next());
          }
        });
    assertThat(drawn.size()).isEqualTo(100_000);
    assertThat(Collections.min(drawn)).isGreaterThanOrEqualTo(100);
  }

  @Test
  public void thoseWhoWaitForARangeLeaveAConnectionToReserveItWith() throws Exception {
    TransactionRunner runner = new TransactionRunner(stores.open());
    Semaphore connections = new Semaphore(0);
    CountDownLatch reserving = new CountDownLatch(1);
    TransactionRunner starved =
        new TransactionRunner(
            runner.store(),
            () -> {
              reserving.countDown();
              connections.acquireUninterruptibly();
            });
    IdGenerator ids = new IdGenerator(starved, "ids", 1, Clock.systemUTC());
    Set<Long> drawn = ConcurrentHashMap.newKeySet();

    TestThreads.runConcurrently(
        2,
        thread -> {
          if (thread == 0) {
            drawn.add(ids.next());
            return;
          }
          reserving.await();
          drawn.add(
              runner.write(
                  tx -> {
                    try {
                      return ids.next();
                    } finally {
                      connections.release();
                    }
                  }));
        });

    assertThat(drawn).hasSize(2);
  }

  @Test
  public void aForgottenRangeIsNotHandedOutAgain() throws Exception {
    TransactionRunner runner = new TransactionRunner(stores.open());
    Key key = Key.of(0).add("ids");
    new IdGenerator(runner, "ids", 1, Clock.systemUTC()).next();
    Int64Value backup = runner.read(tx -> tx.read(IdGenerator.TABLE, key));
    new IdGenerator(runner, "ids", 1, Clock.systemUTC()).next();
    long forgottenEnd = runner.read(tx -> tx.read(IdGenerator.TABLE, key)).getValue();

    long outageEnd = System.currentTimeMillis() + 100;
    runner.update(tx -> tx.updateAtCommit(IdGenerator.TABLE, key, current -> backup));
    Await.until("the outage is over", () -> System.currentTimeMillis() > outageEnd);
    assertThat(new IdGenerator(runner, "ids", 1, Clock.systemUTC()).next())
        .isGreaterThanOrEqualTo(forgottenEnd);
  }
}
