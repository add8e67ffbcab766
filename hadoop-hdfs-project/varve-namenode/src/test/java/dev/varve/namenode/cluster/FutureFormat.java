package dev.varve.namenode.cluster;

import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import java.io.IOException;
import org.apache.hadoop.conf.Configuration;

/** Makes a store look as if the next release had written it. */
public final class FutureFormat {
  private FutureFormat() {}

  public static void writeTo(String url) throws IOException {
    try (Store store = StoreFactory.openOrCreate(url, new Configuration(false))) {
      writeTo(new TransactionRunner(store));
    }
  }

  static void writeTo(TransactionRunner runner) throws IOException {
    FormatRow next = FormatRow.newBuilder().setVersion(FormatVersion.NEWEST + 1).build();
    runner.update(
        tx -> tx.updateAtCommit(FileSystemIdentity.TABLE, FileSystemIdentity.KEY, old -> next));
  }
}
