package dev.varve.dal.ndb;

import com.mysql.clusterj.ClusterJException;
import com.mysql.clusterj.Query;
import com.mysql.clusterj.Session;
import com.mysql.clusterj.core.spi.SessionSPI;
import com.mysql.clusterj.core.store.Column;
import com.mysql.clusterj.core.store.Index;
import com.mysql.clusterj.core.store.IndexScanOperation;
import com.mysql.clusterj.core.store.IndexScanOperation.BoundType;
import com.mysql.clusterj.core.store.ResultData;
import com.mysql.clusterj.core.store.Table;
import com.mysql.clusterj.tie.NdbRecordIndexScanOperationImpl;
import com.mysql.ndbjtie.ndbapi.NdbScanOperation;
import dev.varve.dal.StoreException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;

/**
 * Scans the ordered index of the primary key, in one session. It bypasses ClusterJ's query API,
 * which would plan each scan anew, keep its locks, and spend a native buffer and two finalizers on
 * each row.
 */
final class IndexScanner {
  private static final String INDEX = "PRIMARY";
  private static final int ROW_READY = 0;
  private static final int NO_MORE_ROWS = 1;

  private final SessionSPI session;
  private final Table table;
  private final Index index;
  private final Column tableId;
  private final Column partition;
  private final Column key;
  private final Column valueLength;
  private final Column stamp;
  private final Column bytes;

  IndexScanner(Session session) {
    this.session = (SessionSPI) session;
    this.index = this.session.getDictionary().getIndex(INDEX, NdbRow.TABLE, INDEX);
    this.table = this.session.getDictionary().getTable(NdbRow.TABLE);
    this.tableId = table.getColumn("table_id");
    this.partition = table.getColumn("part");
    this.key = table.getColumn("row_key");
    this.valueLength = table.getColumn("value_length");
    this.stamp = table.getColumn("stamp");
    this.bytes = table.getColumn("bytes");
  }

  List<ValuePiece> scan(IndexRange indexRange) throws StoreException {
    NdbRecordIndexScanOperationImpl scan =
        (NdbRecordIndexScanOperationImpl) session.getIndexScanOperation(index, table);
    try {
      ResultData row = start(scan, indexRange);
      scan.allocateValueBuffer();
      return fetch(
          ClusterJInternals.cursorOf(scan),
          ClusterJInternals.bufferOf(scan),
          row,
          indexRange.limit());
    } finally {
      scan.release();
    }
  }

  /** The cursor copies each result into {@code buffer}, and {@code row} decodes it from there. */
  private List<ValuePiece> fetch(
      NdbScanOperation cursor, ByteBuffer buffer, ResultData row, int limit) throws StoreException {
    List<ValuePiece> pieces = new ArrayList<>();
    while (pieces.size() < limit) {
      int result =
          cursor.nextResultCopyOut(buffer, /* fetchAllowed= */ true, /* forceSend= */ true);
      if (result == NO_MORE_ROWS) {
        break;
      }
      if (result != ROW_READY) {
        throw NdbError.of(cursor.getNdbError()).toExceptionBeforeCommit();
      }
      NdbKey ndbKey = new NdbKey(row.getInt(tableId), row.getLong(partition), row.getBytes(key));
      pieces.add(
          new ValuePiece(ndbKey, row.getInt(valueLength), row.getLong(stamp), row.getBytes(bytes)));
    }
    cursor.close(/* forceSend= */ true, /* releaseOp= */ true);
    return pieces;
  }

  private ResultData start(IndexScanOperation scan, IndexRange indexRange) {
    try {
      scan.beginDefinition();
      scan.setOrdering(Query.Ordering.ASCENDING);
      List.of(tableId, partition, key, valueLength, stamp, bytes).forEach(scan::getValue);
      if (indexRange.scope() != IndexRange.Scope.EVERYTHING) {
        setBounds(scan, indexRange);
      }
      scan.endDefinition();
      return scan.resultData(/* execute= */ true);
    } catch (RuntimeException e) {
      scan.freeResourcesAfterExecute();
      throw new ClusterJException("A scan could not start", e);
    }
  }

  /** NDB names a bound by how it compares to the rows, so a lower bound is {@code BoundLE}. */
  private void setBounds(IndexScanOperation scan, IndexRange indexRange) {
    boolean onePartition = indexRange.scope() == IndexRange.Scope.PARTITION;
    scan.setBoundInt(tableId, BoundType.BoundEQ, indexRange.table());
    scan.setBoundLong(
        partition, onePartition ? BoundType.BoundEQ : BoundType.BoundLE, indexRange.partition());
    if (indexRange.from().length > 0) {
      scan.setBoundBytes(key, BoundType.BoundLE, indexRange.from());
    }
    byte[] until = indexRange.until();
    if (until != null) {
      scan.setBoundBytes(key, BoundType.BoundGT, until);
    }
  }
}
