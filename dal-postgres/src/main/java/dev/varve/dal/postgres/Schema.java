package dev.varve.dal.postgres;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.Resources;
import dev.varve.dal.StoreException;
import java.io.IOException;
import java.sql.Connection;
import java.sql.ResultSet;
import java.sql.SQLException;
import java.sql.Statement;
import javax.sql.DataSource;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Checks that a database can hold a store, and creates the table and functions of one. */
final class Schema {
  private static final Logger LOG = LoggerFactory.getLogger(Schema.class);
  private static final int OLDEST_VERSION = 15;
  private static final String INSPECT =
      """
      SELECT to_regclass('varve_rows') IS NOT NULL
               AND to_regproc('varve_lock') IS NOT NULL
               AND to_regproc('varve_write') IS NOT NULL AS complete,
             current_setting('fsync')::boolean AS syncs
      """;

  private Schema() {}

  static void prepare(DataSource server, String name, boolean create) throws IOException {
    try (Connection connection = server.getConnection();
        Statement statement = connection.createStatement()) {
      int version = connection.getMetaData().getDatabaseMajorVersion();
      if (version < OLDEST_VERSION) {
        throw new StoreException(
            "%s is PostgreSQL %d; the store needs %d or later"
                .formatted(name, version, OLDEST_VERSION));
      }
      if (inspect(statement, name)) {
        return;
      }
      if (!create) {
        throw new StoreException("There is no store in " + name + ": format it first");
      }
      connection.setAutoCommit(false);
      statement.execute(
          Resources.toString(Resources.getResource(Schema.class, "schema.sql"), UTF_8));
      connection.commit();
    } catch (SQLException e) {
      throw SqlErrors.translate("Cannot open the store in " + name, e);
    }
  }

  /** Returns whether the store is there. */
  private static boolean inspect(Statement statement, String name) throws SQLException {
    try (ResultSet found = statement.executeQuery(INSPECT)) {
      found.next();
      if (!found.getBoolean("syncs")) {
        LOG.warn("{} runs with fsync=off: a power cut can destroy the file system", name);
      }
      return found.getBoolean("complete");
    }
  }
}
