package dev.varve.dal.postgres;

import com.zaxxer.hikari.SQLExceptionOverride;
import java.sql.SQLException;

/** Runs a callback when a connection is lost, before HikariCP evicts and replaces it as usual. */
final class LostConnectionListener implements SQLExceptionOverride {
  private final Runnable onLoss;

  LostConnectionListener(Runnable onLoss) {
    this.onLoss = onLoss;
  }

  @java.lang.Override
  public Override adjudicate(SQLException failure) {
    if (SqlErrors.isConnectionLost(failure)) {
      onLoss.run();
    }
    return Override.CONTINUE_EVICT;
  }
}
