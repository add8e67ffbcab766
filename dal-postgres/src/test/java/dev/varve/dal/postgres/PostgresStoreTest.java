package dev.varve.dal.postgres;

import dev.varve.dal.StoreContract;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.spi.Store;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;
import org.junit.BeforeClass;

/** The contract, on a server whose lock table has the default size. */
public class PostgresStoreTest extends StoreContract {
  private static String url;

  @BeforeClass
  public static void createDatabase() throws IOException {
    url = PostgresServer.shared().newDatabase();
  }

  @Override
  protected Store open() throws IOException {
    Configuration conf = new Configuration(false);
    conf.set(PostgresProvider.STALL_TIMEOUT_KEY, "5m");
    return StoreFactory.openOrCreate(url, conf);
  }
}
