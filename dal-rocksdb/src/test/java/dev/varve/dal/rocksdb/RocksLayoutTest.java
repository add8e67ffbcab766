package dev.varve.dal.rocksdb;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.StoreFactory;
import dev.varve.dal.Table;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import java.util.HexFormat;
import org.apache.hadoop.conf.Configuration;
import org.junit.Rule;
import org.junit.Test;
import org.junit.rules.TemporaryFolder;
import org.rocksdb.Options;
import org.rocksdb.RocksDB;

/** Pins the encoding of a row in RocksDB, on which existing stores depend. */
public class RocksLayoutTest {
  private static final Table<Int64Value> TABLE =
      Table.declare(0x7001, "layout", Int64Value.parser());

  @Rule public final TemporaryFolder folder = new TemporaryFolder();

  @Test
  public void rowOfTheFirstFormatIsFound() throws Exception {
    String tableAndPartition = "7001" + "7ffffffffffffffe";
    String columns = "8000000000000003" + "6100ff620001";
    RocksDB.loadLibrary();
    try (Options options = new Options().setCreateIfMissing(true);
        RocksDB database = RocksDB.open(options, folder.getRoot().getPath())) {
      database.put(HexFormat.of().parseHex(tableAndPartition + columns), new byte[] {8, 5});
    }
    try (Store store = StoreFactory.open("rocksdb:" + folder.getRoot(), new Configuration(false))) {
      Int64Value found =
          new TransactionRunner(store).read(tx -> tx.read(TABLE, Key.of(-2).add(3).add("a\0b")));
      assertThat(found).isEqualTo(Int64Value.of(5));
    }
  }
}
