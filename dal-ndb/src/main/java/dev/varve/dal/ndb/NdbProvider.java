package dev.varve.dal.ndb;

import dev.varve.dal.StoreException;
import dev.varve.dal.spi.DatabaseSettings;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.StoreProvider;
import java.io.IOException;
import java.time.Duration;
import java.util.concurrent.ThreadLocalRandom;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;

/**
 * Opens {@code ndb://MGM_HOST:PORT/DATABASE}. It names no class of ClusterJ, so that the other back
 * ends can be found where ClusterJ is missing.
 */
@InterfaceAudience.Private
public final class NdbProvider implements StoreProvider {
  static final String DURABILITY_LAG_KEY = "dfs.varve.store.ndb.durability.lag";

  /** Five times NDB's default interval between global checkpoints, as one can be slow to write. */
  private static final Duration DEFAULT_DURABILITY_LAG = Duration.ofSeconds(10);

  @Override
  public String urlPrefix() {
    return "ndb:";
  }

  @Override
  public Store open(String url, Configuration conf, boolean create) throws IOException {
    DatabaseSettings settings = DatabaseSettings.read(url, conf);
    Duration lag = DatabaseSettings.readDuration(conf, DURABILITY_LAG_KEY, DEFAULT_DURABILITY_LAG);
    NdbUrl parsed = NdbUrl.parse(url);
    checkInstalled();
    NdbConnection ndb = NdbConnection.connect(parsed);
    Schema.prepare(ndb, parsed, settings, create);
    int mirror = ThreadLocalRandom.current().nextInt(NdbKey.MIRRORS);
    return new NdbStore(ndb, settings.connections(), lag, mirror);
  }

  private static void checkInstalled() throws StoreException {
    try {
      Class.forName("com.mysql.clusterj.Session");
      System.loadLibrary("ndbclient");
    } catch (ClassNotFoundException e) {
      throw new StoreException(
          "An ndb:// store needs ClusterJ: set CLUSTERJ_JAR to the clusterj jar of your cluster's"
              + " version; see docs/ndb.md",
          e);
    } catch (UnsatisfiedLinkError e) {
      throw new StoreException(
          "An ndb:// store needs libndbclient: put the directory of your cluster's copy on"
              + " LD_LIBRARY_PATH ("
              + e.getMessage()
              + ")",
          e);
    }
  }
}
