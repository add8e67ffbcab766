package dev.varve.dal.ndb;

import static org.assertj.core.api.Assertions.assertThat;

import com.mysql.clusterj.ClusterJDatastoreException;
import com.mysql.clusterj.ClusterJException;
import dev.varve.dal.ConflictException;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.UnknownOutcomeException;
import org.junit.Test;

public class NdbErrorTest {
  @Test
  public void refusalsAreRetriedWheneverTheyCome() {
    check("266", 10, ConflictException.class, ConflictException.class);
    check("630", 3, ConflictException.class, ConflictException.class);
    check("1,218", 7, ConflictException.class, ConflictException.class);
    check("410", 9, ConflictException.class, ConflictException.class);
  }

  @Test
  public void aFailedNodeLeavesACommitInDoubt() {
    check("4,010", 8, ConflictException.class, UnknownOutcomeException.class);
    check("4,350", 12, ConflictException.class, UnknownOutcomeException.class);
    check("4,009", 11, StoreUnavailableException.class, UnknownOutcomeException.class);
    check("4.035", 8, StoreUnavailableException.class, UnknownOutcomeException.class);
  }

  @Test
  public void aClusterThatIsShuttingDownOrInSingleUserModeIsWaitedFor() {
    check("281", 1, StoreUnavailableException.class, UnknownOutcomeException.class);
    check("299", 1, StoreUnavailableException.class, UnknownOutcomeException.class);
  }

  @Test
  public void aScanThatCannotStartIsRetried() {
    ClusterJException failure = new ClusterJException("query", new NullPointerException());
    assertThat(NdbError.ofScan(failure).toExceptionBeforeCommit())
        .isInstanceOf(ConflictException.class);
  }

  @Test
  public void aFullClusterIsNotRetried() {
    check("827", 6, StoreException.class, StoreException.class);
  }

  private static void check(String code, int classification, Class<?> before, Class<?> atCommit) {
    String message = "returnCode -1, code " + code + ", mysqlCode -1";
    NdbError error =
        NdbError.of(
            new ClusterJException(
                "wrapped", new ClusterJDatastoreException(message, 0, -1, 0, classification)));
    assertThat(error.toExceptionBeforeCommit())
        .isExactlyInstanceOf(before)
        .hasMessageContaining(code);
    assertThat(error.toExceptionAtCommit()).isExactlyInstanceOf(atCommit);
  }
}
