package dev.varve.namenode.namespace;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.TestThreads;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.junit.Rule;
import org.junit.Test;

/** Real threads on two NameNodes. {@code -Dlistings=N} lengthens the run. */
public class ListingRaceTest {
  private static final int BETWEEN = 300;

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void everyPageHasOneOfTwoNamesThatAreSwappedAllTheTime() throws Exception {
    SimulatedCluster cluster = clusters.running();
    ClientProtocol other = cluster.addNameNode().files();
    cluster.create("/d/a", "writer", 8);
    for (int i = 0; i < BETWEEN; i++) {
      cluster.create("/d/m" + i, "writer", 8);
    }
    int listings = Integer.getInteger("listings", 100);
    AtomicInteger torn = new AtomicInteger();
    AtomicInteger renames = new AtomicInteger();
    AtomicBoolean over = new AtomicBoolean();

    TestThreads.runConcurrently(
        2,
        thread -> {
          try {
            while (thread == 0 && !over.get()) {
              cluster.files().rename2("/d/a", "/d/z");
              cluster.files().rename2("/d/z", "/d/a");
              renames.addAndGet(2);
            }
            for (int i = 0; thread == 1 && i < listings; i++) {
              HdfsFileStatus[] page =
                  other.getListing("/d", HdfsFileStatus.EMPTY_NAME, false).getPartialListing();
              long names =
                  Stream.of(page).filter(status -> status.getLocalName().length() == 1).count();
              torn.addAndGet(names == 1 && page.length == BETWEEN + 1 ? 0 : 1);
            }
          } finally {
            over.set(true);
          }
        });

    System.out.printf("%s of %d pages torn, beside %s renames%n", torn, listings, renames);
    assertThat(torn).as("the torn pages").hasValue(0);
  }
}
