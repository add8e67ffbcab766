package dev.varve.namenode.settings;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.dal.StoreFactory;
import dev.varve.dal.TransactionRunner;
import dev.varve.dal.spi.Store;
import dev.varve.namenode.StoreFormatter;
import dev.varve.namenode.cluster.FileSystemIdentity;
import dev.varve.namenode.cluster.FutureFormat;
import dev.varve.namenode.cluster.TestStores;
import java.io.IOException;
import java.time.Clock;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.namenode.NameNodeFormatException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

public class FormatGuardsTest {
  private static final String REFORMAT_DISABLED = "dfs.reformat.disabled";
  private static final String ALLOW_FORMAT = "dfs.namenode.support.allow.format";

  @Rule public final TestStores stores = new TestStores();
  private final Configuration conf = new HdfsConfiguration();

  @Before
  public void configure() throws IOException {
    conf.set(StoreFormatter.URL_KEY, stores.newUrl());
  }

  @Test
  public void reformatDisabledAllowsOnlyTheFirstFormat() throws IOException {
    conf.setBoolean(REFORMAT_DISABLED, true);
    FileSystemIdentity first = format(true);

    for (boolean force : List.of(true, false)) {
      assertThatThrownBy(() -> format(force))
          .isInstanceOf(NameNodeFormatException.class)
          .hasMessageContaining(REFORMAT_DISABLED);
    }
    StoreFormatter.formatIfNew(conf);
    assertThat(stored()).contains(first);
  }

  @Test
  public void reformatDisabledKeepsAStoreOfANewerFormat() throws IOException {
    format(false);
    FutureFormat.writeTo(conf.get(StoreFormatter.URL_KEY));
    conf.setBoolean(REFORMAT_DISABLED, true);

    assertThatThrownBy(() -> format(true)).isInstanceOf(NameNodeFormatException.class);
    assertThatThrownBy(this::stored).hasMessageContaining("The store has format version");
  }

  @Test
  public void formatNotAllowedRefusesAnEmptyStoreButLetsALocalClusterStart() throws IOException {
    conf.setBoolean(ALLOW_FORMAT, false);

    assertThatThrownBy(() -> format(false))
        .isExactlyInstanceOf(IOException.class)
        .hasMessageContaining(ALLOW_FORMAT);
    assertThat(stored()).isEmpty();

    StoreFormatter.formatIfNew(conf);
    assertThat(stored()).isPresent();
  }

  @Test
  public void formatNotAllowedKeepsAFileSystemAndLetsALocalClusterOpenIt() throws IOException {
    FileSystemIdentity first = format(false);
    conf.setBoolean(ALLOW_FORMAT, false);

    assertThatThrownBy(() -> format(true)).hasMessageContaining(ALLOW_FORMAT);
    StoreFormatter.formatIfNew(conf);
    assertThat(stored()).contains(first);
  }

  @Test
  public void aBadValueInAGuardErasesNothing() throws IOException {
    FileSystemIdentity first = format(false);
    for (String key : List.of(REFORMAT_DISABLED, ALLOW_FORMAT)) {
      conf.set(key, "yes");
      assertThatThrownBy(() -> format(true)).hasMessageContainingAll(key, "'yes'");
      conf.unset(key);
    }
    assertThat(stored()).contains(first);
  }

  private FileSystemIdentity format(boolean force) throws IOException {
    FileSystemIdentity identity = FileSystemIdentity.generate(Clock.systemUTC());
    StoreFormatter.format(conf, identity, force);
    return identity;
  }

  private Optional<FileSystemIdentity> stored() throws IOException {
    try (Store store = StoreFactory.open(conf.get(StoreFormatter.URL_KEY), conf)) {
      return new TransactionRunner(store).read(FileSystemIdentity::read);
    }
  }
}
