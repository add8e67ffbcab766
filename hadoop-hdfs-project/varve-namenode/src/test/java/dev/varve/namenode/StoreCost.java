package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.FaultyStore;
import org.assertj.core.api.SoftAssertionsProvider.ThrowingRunnable;

/** What some work asks of the store. */
public record StoreCost(long rows, long roundTrips) {
  public static StoreCost of(FaultyStore store, ThrowingRunnable work) throws Exception {
    long rows = store.rowsRead();
    long roundTrips = store.roundTrips();
    work.run();
    return new StoreCost(store.rowsRead() - rows, store.roundTrips() - roundTrips);
  }

  public void assertAtMost(String what, long maxRows, long maxRoundTrips) {
    assertThat(rows).as("rows read by %s", what).isLessThanOrEqualTo(maxRows);
    assertThat(roundTrips).as("round trips of %s", what).isLessThanOrEqualTo(maxRoundTrips);
  }
}
