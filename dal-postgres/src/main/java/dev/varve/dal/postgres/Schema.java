package dev.varve.dal.postgres;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.io.Resources;
import dev.varve.dal.StoreException;
import java.io.IOException;
import java.sql.Connection;
import java.sql.SQLException;
import java.sql.Statement;

/** Finds or creates the table and functions of a store. */
final class Schema {
  private static final String IS_COMPLETE =
      """
      SELECT to_regclass('varve_rows') IS NOT NULL
               AND to_regproc('varve_lock') IS NOT NULL
               AND to_regproc('varve_write') IS NOT NULL
      """;

  private Schema() {}

  static void prepare(Connection connection, String name, boolean create)
      throws IOException, SQLException {
    if (Statements.queryUnprepared(connection, IS_COMPLETE).equals("t")) {
      return;
    }
    if (!create) {
      throw new StoreException("There is no store in " + name + ": format it first");
    }
    connection.setAutoCommit(false);
    try (Statement statement = connection.createStatement()) {
      statement.execute(
          Resources.toString(Resources.getResource(Schema.class, "schema.sql"), UTF_8));
    }
    connection.commit();
  }
}
