package dev.varve.dal.postgres;

import static dev.varve.dal.postgres.PostgresProvider.DURABILITY_LAG_KEY;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.spi.DatabaseSettings;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.junit.AfterClass;
import org.junit.Before;
import org.junit.BeforeClass;
import org.junit.Test;

/** The warnings about a server's settings and standbys, for a role without privileges. */
public class PostgresStartupTest {
  private static PostgresServer server;
  private static String url;

  private final Configuration conf = new Configuration(false);

  @BeforeClass
  public static void startServer() throws IOException {
    server = new PostgresServer();
    url = server.newDatabaseOwnedBy("keeper", "sesame");
  }

  @AfterClass
  public static void stopServer() {
    server.close();
  }

  @Before
  public void setPassword() {
    conf.set(DatabaseSettings.PASSWORD_KEY, "sesame");
  }

  @Test
  public void aSmallLockTableIsNamedUntilItIsRaisedAsAdvised() throws IOException {
    assertThat(warnings())
        .contains("sized for 6400 locks", "Raise max_locks_per_transaction from 64 to 1024");
    server.restartWith("max_locks_per_transaction", "1024");
    // The test servers run without fsync.
    assertThat(warnings().lines()).singleElement().asString().contains("fsync=off");
  }

  @Test
  public void aPoolLargerThanTheServerAdmitsIsNamed() throws IOException {
    conf.setInt(DatabaseSettings.CONNECTIONS_KEY, 97);
    assertThat(warnings()).doesNotContain("max_connections");
    conf.setInt(DatabaseSettings.CONNECTIONS_KEY, 98);
    assertThat(warnings()).contains("admits 97 connections", "Raise max_connections");
  }

  @Test
  public void aSlotOrASecondHostCountsAsAStandby() throws IOException {
    assertThat(warnings()).doesNotContain("standby");
    assertThat(StartupWarnings.of(server.addedTo(url), conf)).contains(DURABILITY_LAG_KEY);
    server.execute("SELECT pg_create_physical_replication_slot('absent')");
    try {
      assertThat(warnings()).contains(DURABILITY_LAG_KEY);
    } finally {
      server.execute("SELECT pg_drop_replication_slot('absent')");
    }
  }

  @Test
  public void aStandbyIsNamedUnlessCommitsWaitForItOrDeletionsLag() throws Exception {
    warnings(); // Formats the store while no commit has to wait.
    try (PostgresServer standby = server.newStandby()) {
      assertThat(warnings()).contains("1 standby(s), and a commit waits for 0", DURABILITY_LAG_KEY);
      conf.set(DURABILITY_LAG_KEY, "1m");
      assertThat(warnings()).doesNotContain("standby");
      conf.unset(DURABILITY_LAG_KEY);

      server.reloadWith("synchronous_standby_names", "standby");
      assertThat(warnings()).doesNotContain("standby");
      assertThat(StartupWarnings.of(url + "&options=-csynchronous_commit%3Dlocal", conf))
          .contains("a commit waits for 0");

      String twoStandbys = standby.addedTo(standby.addedTo(url));
      server.reloadWith("synchronous_standby_names", "ANY 1 (standby, other)");
      assertThat(StartupWarnings.of(twoStandbys, conf))
          .contains("2 standby(s), and a commit waits for 1");
      server.reloadWith("synchronous_standby_names", "first 2 (standby, other)");
      assertThat(StartupWarnings.of(twoStandbys, conf)).doesNotContain("standby");
    } finally {
      server.restartWith("synchronous_standby_names", "");
    }
  }

  private String warnings() throws IOException {
    return StartupWarnings.of(url, conf);
  }
}
