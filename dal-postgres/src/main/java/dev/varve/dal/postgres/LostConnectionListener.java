package dev.varve.dal.postgres;

import com.zaxxer.hikari.SQLExceptionOverride;
import java.sql.SQLException;

/** Hears of a lost connection before the pool can replace it, and leaves the pool to do so. */
final class LostConnectionListener implements SQLExceptionOverride {
  private final Runnable onLoss;

  LostConnectionListener(Runnable onLoss) {
    this.onLoss = onLoss;
  }

  @java.lang.Override
  public Override adjudicate(SQLException failure) {
    if (SqlErrors.lostConnection(failure)) {
      onLoss.run();
    }
    return Override.CONTINUE_EVICT;
  }
}
