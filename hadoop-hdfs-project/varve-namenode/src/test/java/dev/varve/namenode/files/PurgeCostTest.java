package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.util.Set;
import org.junit.Rule;
import org.junit.Test;

public class PurgeCostTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  @Test
  public void purgeMakesNoRoundTripForEachFile() throws Exception {
    SimulatedCluster cluster = clusters.stepped();
    for (int i = 0; i < 200; i++) {
      cluster.write("/old/" + i, 2, 1);
    }
    cluster.files().delete("/old", true);

    long before = cluster.runner().stats().roundTrips();
    cluster.finishJobs(SimulatedClusterRule.seededRandom());
    assertThat(cluster.runner().stats().roundTrips() - before).isLessThan(50);
    cluster.assertDataNodesEventuallyHold(Set.of());
  }
}
