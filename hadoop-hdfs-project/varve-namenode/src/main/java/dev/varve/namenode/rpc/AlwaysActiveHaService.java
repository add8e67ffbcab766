package dev.varve.namenode.rpc;

import dev.varve.namenode.cluster.SuperuserChecker;
import java.io.IOException;
import java.util.function.BooleanSupplier;
import org.apache.hadoop.ha.HAServiceProtocol;
import org.apache.hadoop.ha.HAServiceProtocol.HAServiceState;
import org.apache.hadoop.ha.HAServiceProtocol.StateChangeRequestInfo;
import org.apache.hadoop.ha.HAServiceStatus;
import org.apache.hadoop.ha.HealthCheckFailedException;
import org.apache.hadoop.ha.ServiceFailedException;

/**
 * Answers {@code hdfs haadmin}: every NameNode is active, and cannot be made standby or observer.
 */
final class AlwaysActiveHaService implements HAServiceProtocol {
  private final SuperuserChecker superuserChecker;
  private final BooleanSupplier healthy;

  AlwaysActiveHaService(SuperuserChecker superuserChecker, BooleanSupplier healthy) {
    this.superuserChecker = superuserChecker;
    this.healthy = healthy;
  }

  @Override
  public HAServiceStatus getServiceStatus() {
    return new HAServiceStatus(HAServiceState.ACTIVE).setReadyToBecomeActive();
  }

  @Override
  public void monitorHealth() throws IOException {
    superuserChecker.checkSuperuserPrivilege("monitorHealth");
    if (!healthy.getAsBoolean()) {
      throw new HealthCheckFailedException("This NameNode cannot write to its store");
    }
  }

  @Override
  public void transitionToActive(StateChangeRequestInfo request) throws IOException {
    superuserChecker.checkSuperuserPrivilege("transitionToActive");
  }

  @Override
  public void transitionToStandby(StateChangeRequestInfo request) throws IOException {
    throw transitionRefused();
  }

  @Override
  public void transitionToObserver(StateChangeRequestInfo request) throws IOException {
    throw transitionRefused();
  }

  private static ServiceFailedException transitionRefused() {
    return new ServiceFailedException(
        "All Varve NameNodes are active. To take one out of service, stop it");
  }
}
