package dev.varve.dal.ndb;

import dev.varve.dal.StoreException;
import dev.varve.dal.spi.DatabaseSettings;
import java.sql.Connection;
import java.sql.DriverManager;
import java.sql.SQLException;
import java.sql.Statement;
import java.util.Properties;

/** Creates the store's table. This is the only step that needs a MySQL server. */
final class Schema {
  // NdbRow relies on the order of the columns. Binary columns sort and compare as bytes.
  // From NDB 8.0 on, a read without a lock may by default go to a replica that is still behind.
  private static final String CREATE_TABLE =
      """
      CREATE TABLE IF NOT EXISTS `%s`.%s (
        table_id INT NOT NULL,
        part BIGINT NOT NULL,
        row_key VARBINARY(%d) NOT NULL,
        value_length INT NOT NULL,
        stamp BIGINT NOT NULL,
        bytes VARBINARY(%d) NOT NULL,
        PRIMARY KEY (table_id, part, row_key)
      ) ENGINE = NDBCLUSTER COMMENT = 'NDB_TABLE=READ_BACKUP=0' PARTITION BY KEY (part)
      """;

  private Schema() {}

  static void prepare(NdbConnection ndb, NdbUrl url, DatabaseSettings settings, boolean create)
      throws StoreException {
    if (ndb.hasTable()) {
      return;
    }
    if (!create) {
      throw new StoreException("There is no store in " + url + ": format it first");
    }
    if (url.mysqlServer() == null) {
      throw new StoreException(
          "Creating the store in "
              + url
              + " takes a MySQL server of that cluster: add"
              + " ?mysql=HOST:PORT&user=NAME to the store URL");
    }
    createTable(url, settings);
    if (!ndb.hasTable()) {
      throw new StoreException(
          "The table that the MySQL server "
              + url.mysqlServer()
              + " has is not in "
              + url
              + ": does that server belong to this cluster?");
    }
  }

  private static void createTable(NdbUrl url, DatabaseSettings settings) throws StoreException {
    Properties options = new Properties();
    options.setProperty("allowLocalInfile", "false");
    options.setProperty("socketTimeout", "120000");
    options.putAll(url.mysqlOptions());
    if (settings.password() != null) {
      options.setProperty("password", settings.password());
    }
    try (Connection connection =
            DriverManager.getConnection("jdbc:mariadb://" + url.mysqlServer() + "/", options);
        Statement statement = connection.createStatement()) {
      statement.execute("SET SESSION sql_mode = 'NO_ENGINE_SUBSTITUTION,STRICT_ALL_TABLES'");
      statement.execute("CREATE DATABASE IF NOT EXISTS `" + url.database() + "`");
      statement.execute(
          CREATE_TABLE.formatted(
              url.database(), NdbRow.TABLE, NdbKey.MAX_KEY_BYTES, ValuePiece.MAX_BYTES));
    } catch (SQLException e) {
      throw new StoreException(
          "Cannot create the store through the MySQL server "
              + url.mysqlServer()
              + ": "
              + e.getMessage(),
          e);
    }
  }
}
