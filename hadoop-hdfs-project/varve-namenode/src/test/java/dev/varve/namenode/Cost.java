package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.FaultyStore;
import org.assertj.core.api.SoftAssertionsProvider.ThrowingRunnable;

/** What some work asks of the store. */
public record Cost(long rows, long roundTrips) {
  public static Cost of(FaultyStore store, ThrowingRunnable work) throws Exception {
    long rows = store.rowsRead();
    long roundTrips = store.roundTrips();
    work.run();
    return new Cost(store.rowsRead() - rows, store.roundTrips() - roundTrips);
  }

  public void assertAtMost(String what, long mostRows, long mostRoundTrips) {
    assertThat(rows).as("rows read by %s", what).isLessThanOrEqualTo(mostRows);
    assertThat(roundTrips).as("round trips of %s", what).isLessThanOrEqualTo(mostRoundTrips);
  }
}
