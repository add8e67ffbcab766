package dev.varve.dal.ndb;

import com.mysql.clusterj.DynamicObject;
import org.apache.hadoop.classification.InterfaceAudience;

/** ClusterJ's view of a {@link ValuePiece}. Public only because ClusterJ makes the instances. */
@InterfaceAudience.Private
public final class NdbRow extends DynamicObject {
  static final String TABLE = "varve_rows";

  private static final int TABLE_ID = 0;
  private static final int PARTITION = 1;
  private static final int KEY = 2;
  private static final int VALUE_LENGTH = 3;
  private static final int STAMP = 4;
  private static final int BYTES = 5;

  @Override
  public String table() {
    return TABLE;
  }

  void setKey(NdbKey ndbKey) {
    set(TABLE_ID, ndbKey.table());
    set(PARTITION, ndbKey.partition());
    set(KEY, ndbKey.key());
  }

  void setContent(ValuePiece piece) {
    set(VALUE_LENGTH, piece.valueLength());
    set(STAMP, piece.stamp());
    set(BYTES, piece.bytes());
  }

  ValuePiece toPiece(NdbKey ndbKey) {
    return new ValuePiece(
        ndbKey, (Integer) get(VALUE_LENGTH), (Long) get(STAMP), (byte[]) get(BYTES));
  }
}
