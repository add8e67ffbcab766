package dev.varve.dal.postgres;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.base.Joiner;
import com.google.common.base.Throwables;
import dev.varve.dal.StoreException;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.TestThreads;
import dev.varve.dal.UrlFuzz;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.dal.spi.Store;
import java.io.File;
import java.io.IOException;
import java.io.StringWriter;
import java.util.List;
import java.util.stream.IntStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.security.alias.CredentialProvider;
import org.apache.hadoop.security.alias.CredentialProviderFactory;
import org.apache.log4j.Level;
import org.apache.log4j.LogManager;
import org.apache.log4j.SimpleLayout;
import org.apache.log4j.WriterAppender;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;

/** Opening a store: URLs, settings and passwords. */
public class PostgresProviderTest {
  private static final String SECRET = "s3cret&=?";

  @Rule public final TemporaryFolder folder = new TemporaryFolder();
  private final Configuration conf = new Configuration(false);
  private String url;

  @Before
  public void createDatabase() throws IOException {
    url = PostgresServer.shared().newDatabase();
  }

  @Test
  public void openingAMissingStoreCreatesNothing() {
    for (int attempt = 0; attempt < 2; attempt++) {
      assertThatThrownBy(() -> StoreFactory.open(url, conf))
          .hasMessageContaining("format it first");
    }
  }

  @Test
  public void severalProcessesMaySetUpOneStoreAtOnce() throws Exception {
    TestThreads.runConcurrently(4, thread -> StoreFactory.openOrCreate(url, conf).close());
    try (Store store = StoreFactory.open(url, conf)) {
      assertThat(store.durabilityLag()).isZero();
    }
  }

  @Test
  public void thePasswordComesFromTheCredentialProviderAndIsNeverLogged() throws Exception {
    PostgresServer.shared().execute("CREATE ROLE keeper LOGIN PASSWORD '" + SECRET + "'");
    PostgresServer.shared().execute("CREATE DATABASE kept OWNER keeper");
    String kept = url.replaceFirst("/varve.*", "/kept?user=keeper");
    StringWriter log = new StringWriter();
    WriterAppender appender = new WriterAppender(new SimpleLayout(), log);
    Level level = LogManager.getRootLogger().getLevel();
    LogManager.getRootLogger().addAppender(appender);
    LogManager.getRootLogger().setLevel(Level.ALL);
    try {
      storePassword("wrong-" + SECRET);
      assertThatThrownBy(() -> StoreFactory.openOrCreate(kept, conf))
          .isExactlyInstanceOf(StoreException.class)
          .hasMessageContaining("password authentication failed")
          .satisfies(e -> assertThat(Throwables.getStackTraceAsString(e)).doesNotContain(SECRET));
      storePassword(SECRET);
      try (Store store = StoreFactory.openOrCreate(kept, conf)) {
        store.erase();
      }
    } finally {
      LogManager.getRootLogger().setLevel(level);
      LogManager.getRootLogger().removeAppender(appender);
    }
    assertThat(log.toString()).contains("Hikari").doesNotContain("s3cret");
  }

  @Test
  public void aPasswordInTheUrlIsRefusedUnseen() {
    for (String leaky :
        List.of(
            url + "&password=s3cret",
            url.replace("//", "//me:s3cret@"),
            url.replace("//", "//me:s3cret?@"))) {
      assertThatThrownBy(() -> StoreFactory.open(leaky, conf))
          .hasMessageContaining(DatabaseSettings.PASSWORD_KEY)
          .hasMessageNotContaining("s3cret");
    }
  }

  @Test
  public void mistakesAreNamed() {
    assertThatThrownBy(() -> StoreFactory.open("jdbc:postgresql://127.0.0.1:port/db", conf))
        .hasMessageContaining("not of the form");
    assertThatThrownBy(() -> StoreFactory.open(url.replace("/varve", "/missing"), conf))
        .hasMessageContaining("does not exist");
    for (String key :
        List.of(DatabaseSettings.CONNECTIONS_KEY, PostgresProvider.STALL_TIMEOUT_KEY)) {
      for (String value : List.of("0", "-1", "many", "", "99999999999999999999")) {
        Configuration bad = new Configuration(false);
        bad.set(key, value);
        assertThatThrownBy(() -> StoreFactory.open(url, bad))
            .isInstanceOf(StoreException.class)
            .hasMessageContaining(key);
      }
    }
  }

  @Test
  public void theDurabilityLagIsFromNothingToAnHour() throws IOException {
    for (int seconds : List.of(0, 90, 3600)) {
      conf.set(PostgresProvider.DURABILITY_LAG_KEY, seconds + "s");
      try (Store store = StoreFactory.openOrCreate(url, conf)) {
        assertThat(store.durabilityLag()).hasSeconds(seconds);
      }
    }
    for (String value : List.of("-1s", "61m", "long")) {
      conf.set(PostgresProvider.DURABILITY_LAG_KEY, value);
      assertThatThrownBy(() -> StoreFactory.open(url, conf))
          .hasMessageContaining(PostgresProvider.DURABILITY_LAG_KEY);
    }
  }

  @Test
  public void hostsKeepTheirOrderUnlessTheUrlAsksForBalance() throws IOException {
    List<Integer> ports = IntStream.rangeClosed(1, 30).boxed().toList();
    String many = "jdbc:postgresql://db:" + Joiner.on(",db:").join(ports) + "/varve";
    assertThat(portsOf(many)).isEqualTo(ports);
    assertThat(portsOf(many + "?loadBalanceHosts=true"))
        .containsExactlyInAnyOrderElementsOf(ports)
        .isNotEqualTo(ports);
  }

  @Test
  public void anyUrlIsEitherReadOrRefusedByName() throws IOException {
    UrlFuzz.run(
        "jdbc:postgresql:",
        "//a:5432,[::1]:5433/db?user=me&sslmode=require&socketTimeout=9",
        mangled -> DriverSettings.dataSourcePerHost(mangled, DatabaseSettings.read(mangled, conf)));
  }

  private List<Integer> portsOf(String hosts) throws IOException {
    return DriverSettings.dataSourcePerHost(hosts, DatabaseSettings.read(hosts, conf)).stream()
        .map(host -> host.getPortNumbers()[0])
        .toList();
  }

  private void storePassword(String password) throws IOException {
    conf.set(
        CredentialProviderFactory.CREDENTIAL_PROVIDER_PATH,
        "localjceks://file" + new File(folder.newFolder(), "store.jceks"));
    CredentialProvider provider = CredentialProviderFactory.getProviders(conf).get(0);
    provider.createCredentialEntry(DatabaseSettings.PASSWORD_KEY, password.toCharArray());
    provider.flush();
  }
}
