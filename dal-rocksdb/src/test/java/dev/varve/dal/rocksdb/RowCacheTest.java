package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Empty;
import dev.varve.dal.Key;
import dev.varve.dal.KeyRange;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Scan;
import java.util.List;
import org.junit.Test;

public class RowCacheTest {
  private static final Table<Empty> LISTED = Table.declare(30_209, "listed", Empty.parser());
  private static final Table<Empty> BULK = Table.declare(30_210, "bulk", Empty.parser());

  @Test
  public void changesAllOverOneTableLeaveTheCachedScansOfAnother() {
    RowCache cache = new RowCache(1 << 20);
    Scan scan = new Scan(LISTED, KeyRange.prefix(Key.of(1), 10));
    cache.offer(scan, List.of(), 0);
    for (int partition = 0; partition < 200_000; partition++) {
      cache.recordChange(BULK.rowId(Key.of(partition)), new RowVersion(null, 1));
    }
    assertThat(cache.getScan(scan)).isEmpty();
    cache.recordChange(LISTED.rowId(Key.of(1).add(5)), new RowVersion(null, 2));
    assertThat(cache.getScan(scan)).isNull();
  }
}
