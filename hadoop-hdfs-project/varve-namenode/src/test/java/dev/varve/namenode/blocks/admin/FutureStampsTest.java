package dev.varve.namenode.blocks.admin;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.dal.FaultyStore;
import dev.varve.dal.TransactionRunner;
import dev.varve.namenode.blocks.settings.BlockSettings;
import dev.varve.namenode.blocks.tables.BlockContext;
import dev.varve.namenode.cluster.TestStores;
import java.time.Clock;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.FutureTask;
import java.util.function.LongPredicate;
import org.apache.hadoop.conf.Configuration;
import org.junit.Rule;
import org.junit.Test;

/** What the test for future stamps costs when many reports need it at once. */
public class FutureStampsTest {
  @Rule public final TestStores stores = new TestStores();

  @Test
  public void waitingCallsShareOneReadAndALaterCallReadsAgain() throws Exception {
    FaultyStore store = new FaultyStore(stores.open(), 1);
    TransactionRunner runner = new TransactionRunner(store);
    BlockContext context =
        BlockContext.open(
            runner, "", BlockSettings.read(new Configuration(false)), Clock.systemUTC());
    FutureBlockGuard guard = new FutureBlockGuard(context, new BlockControlTable(runner));
    guard.futureStamps();
    long ofOneCall = store.rowsRead();

    List<FutureTask<LongPredicate>> calls = new ArrayList<>();
    synchronized (guard) {
      for (int i = 0; i < 4; i++) {
        FutureTask<LongPredicate> call = new FutureTask<>(guard::futureStamps);
        Thread thread = new Thread(call);
        thread.start();
        Await.until("the call waits", () -> thread.getState() == Thread.State.BLOCKED);
        calls.add(call);
      }
    }
    for (FutureTask<LongPredicate> call : calls) {
      assertThat(call.get().test(7)).isTrue();
    }
    assertThat(store.rowsRead()).isEqualTo(2 * ofOneCall);

    runner.update(tx -> context.counters().importStamps(tx, 7));
    assertThat(guard.futureStamps().test(7)).isFalse();
  }
}
