package dev.varve.dal.ndb;

import com.mysql.clusterj.Query;
import com.mysql.clusterj.Session;
import com.mysql.clusterj.query.Predicate;
import com.mysql.clusterj.query.PredicateOperand;
import com.mysql.clusterj.query.QueryDomainType;
import dev.varve.dal.Key;
import dev.varve.dal.Range;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Scan;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.function.BiFunction;

/** A stretch of the ordered index on the primary key. */
final class Selection {
  private static final String TABLE_ID = "table_id";
  private static final String PARTITION = "part";
  private static final String KEY = "row_key";

  private record Condition(
      String column,
      BiFunction<PredicateOperand, PredicateOperand, Predicate> test,
      Object value) {}

  private final List<Condition> conditions = new ArrayList<>();
  private final int limit;

  private Selection(int limit) {
    this.limit = limit;
  }

  /** Both bounds name one partition, so NDB asks only the data node that has it. */
  static Selection of(Scan scan, int mirror) {
    Range range = scan.range();
    Address start = Address.of(scan.table().row(range.from()), mirror);
    Selection selection =
        new Selection(range.limit())
            .and(TABLE_ID, PredicateOperand::equal, start.table())
            .and(PARTITION, PredicateOperand::equal, start.partition());
    if (range.from().encodedColumns().length > 0) {
      selection.and(KEY, PredicateOperand::greaterEqual, bound(range.from()));
    }
    Key until = range.until();
    return until == null ? selection : selection.and(KEY, PredicateOperand::lessThan, bound(until));
  }

  /** A table's rows in the given partition and all later ones. */
  static Selection fromPartition(Table<?> table, long partition, int limit) {
    return new Selection(limit)
        .and(TABLE_ID, PredicateOperand::equal, table.id())
        .and(PARTITION, PredicateOperand::greaterEqual, partition);
  }

  static Selection anyPieces(int limit) {
    return new Selection(limit).and(TABLE_ID, PredicateOperand::greaterEqual, Integer.MIN_VALUE);
  }

  List<NdbRow> run(Session session) {
    QueryDomainType<NdbRow> rows = session.getQueryBuilder().createQueryDefinition(NdbRow.class);
    Predicate all = null;
    for (int i = 0; i < conditions.size(); i++) {
      Condition condition = conditions.get(i);
      Predicate next = condition.test().apply(rows.get(condition.column()), rows.param("p" + i));
      all = all == null ? next : all.and(next);
    }
    Query<NdbRow> query = session.createQuery(rows.where(all));
    for (int i = 0; i < conditions.size(); i++) {
      query.setParameter("p" + i, conditions.get(i).value());
    }
    query.setOrdering(Query.Ordering.ASCENDING, TABLE_ID, PARTITION, KEY);
    query.setLimits(0, limit);
    return query.getResultList();
  }

  private Selection and(
      String column, BiFunction<PredicateOperand, PredicateOperand, Predicate> test, Object value) {
    conditions.add(new Condition(column, test, value));
    return this;
  }

  /** Cut to fit the column. It is then still longer than any key, so it selects the same ones. */
  private static byte[] bound(Key key) {
    byte[] columns = key.encodedColumns();
    return Arrays.copyOf(columns, Math.min(columns.length, Address.MAX_KEY_BYTES));
  }
}
