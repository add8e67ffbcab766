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

  List<Piece> scan(Selection selection) throws StoreException {
    NdbRecordIndexScanOperationImpl scan =
        (NdbRecordIndexScanOperationImpl) session.getIndexScanOperation(index, table);
    try {
      ResultData row = start(scan, selection);
      scan.allocateValueBuffer();
      return fetch(Internals.cursorOf(scan), Internals.bufferOf(scan), row, selection.limit());
    } finally {
      scan.release();
    }
  }

  /** The cursor copies each result into {@code buffer}, and {@code row} decodes it from there. */
  private List<Piece> fetch(NdbScanOperation cursor, ByteBuffer buffer, ResultData row, int limit)
      throws StoreException {
    List<Piece> pieces = new ArrayList<>();
    while (pieces.size() < limit) {
      int result =
          cursor.nextResultCopyOut(buffer, /* fetchAllowed= */ true, /* forceSend= */ true);
      if (result == NO_MORE_ROWS) {
        break;
      }
      if (result != ROW_READY) {
        throw NdbError.of(cursor.getNdbError()).beforeCommit();
      }
      Address address = new Address(row.getInt(tableId), row.getLong(partition), row.getBytes(key));
      pieces.add(
          new Piece(address, row.getInt(valueLength), row.getLong(stamp), row.getBytes(bytes)));
    }
    cursor.close(/* forceSend= */ true, /* releaseOp= */ true);
    return pieces;
  }

  private ResultData start(IndexScanOperation scan, Selection selection) {
    try {
      scan.beginDefinition();
      scan.setOrdering(Query.Ordering.ASCENDING);
      List.of(tableId, partition, key, valueLength, stamp, bytes).forEach(scan::getValue);
      if (selection.extent() != Selection.Extent.EVERYTHING) {
        setBounds(scan, selection);
      }
      scan.endDefinition();
      return scan.resultData(/* execute= */ true);
    } catch (RuntimeException e) {
      scan.freeResourcesAfterExecute();
      throw new ClusterJException("A scan could not start", e);
    }
  }

  /** A bound's type says how it compares to the rows: a lower bound is less or equal. */
  private void setBounds(IndexScanOperation scan, Selection selection) {
    boolean onePartition = selection.extent() == Selection.Extent.PARTITION;
    scan.setBoundInt(tableId, BoundType.BoundEQ, selection.table());
    scan.setBoundLong(
        partition, onePartition ? BoundType.BoundEQ : BoundType.BoundLE, selection.partition());
    if (selection.from().length > 0) {
      scan.setBoundBytes(key, BoundType.BoundLE, selection.from());
    }
    byte[] until = selection.until();
    if (until != null) {
      scan.setBoundBytes(key, BoundType.BoundGT, until);
    }
  }
}
