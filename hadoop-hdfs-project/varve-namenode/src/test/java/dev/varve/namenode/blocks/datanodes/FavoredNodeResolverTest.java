package dev.varve.namenode.blocks.datanodes;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.namenode.TestCluster;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.UnknownHostException;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.CountDownLatch;
import java.util.stream.IntStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.junit.Test;

public class FavoredNodeResolverTest {
  private final List<String> asked = new CopyOnWriteArrayList<>();
  private final FavoredNodeResolver resolver =
      new FavoredNodeResolver(this::resolve, Duration.ofMinutes(1));

  @Test
  public void aStockClientFavorsDataNodesOfTheLoopbackAddressAsLocalhost() throws Exception {
    try (TestCluster cluster = TestCluster.builder().dataNodes(3).start()) {
      DistributedFileSystem fs = cluster.fs();
      for (int i = 0; i < 9; i++) {
        int port = cluster.dataNode(i % 3).getXferPort();
        Path file = new Path("/file" + i);
        InetSocketAddress[] wanted = {new InetSocketAddress("localhost", port)};
        try (OutputStream out =
            fs.createFile(file).replication((short) 1).favoredNodes(wanted).build()) {
          out.write(1);
        }
        assertThat(fs.getFileBlockLocations(file, 0, 1)[0].getNames())
            .containsExactly("127.0.0.1:" + port);
      }
    }
  }

  @Test
  public void eachNameIsLookedUpOnceAndFollowedByItsAddress() {
    for (int i = 0; i < 2; i++) {
      assertThat(
              resolver.withAddresses(List.of("unknown:1", "known:2", "127.0.0.9:3", "known", "")))
          .containsExactly(
              "unknown:1", "known:2", "127.0.0.5:2", "127.0.0.9:3", "known", "127.0.0.5", "");
    }
    assertThat(asked).containsExactlyInAnyOrder("unknown", "known");
  }

  @Test
  public void oneCallCausesABoundedNumberOfLookups() {
    List<String> many = IntStream.range(0, 1000).mapToObj(i -> "host" + i + ":1").toList();

    assertThat(resolver.withAddresses(many)).isEqualTo(many);
    assertThat(asked).hasSize(FavoredNodeResolver.MAX_LOOKUPS_PER_CALL);
  }

  @Test(timeout = 60_000)
  public void aLookupThatHangsLeavesTheNameAsItIs() {
    CountDownLatch answer = new CountDownLatch(1);
    FavoredNodeResolver stuck =
        new FavoredNodeResolver(
            host -> {
              Uninterruptibles.awaitUninterruptibly(answer);
              return resolve(host);
            },
            Duration.ofMillis(10));
    try {
      assertThat(stuck.withAddresses(List.of("known:1"))).containsExactly("known:1");
    } finally {
      answer.countDown();
    }
  }

  private InetAddress resolve(String host) throws UnknownHostException {
    asked.add(host);
    if (!host.equals("known")) {
      throw new UnknownHostException(host);
    }
    return InetAddress.getByAddress(new byte[] {127, 0, 0, 5});
  }
}
