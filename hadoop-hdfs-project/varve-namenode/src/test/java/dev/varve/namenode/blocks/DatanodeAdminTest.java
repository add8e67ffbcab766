package dev.varve.namenode.blocks;

import static dev.varve.namenode.blocks.SimulatedBlockCluster.LENGTH;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo.AdminStates;
import org.apache.hadoop.hdfs.protocol.HdfsConstants.DatanodeReportType;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.server.protocol.DatanodeProtocol;
import org.apache.hadoop.hdfs.server.protocol.DisallowedDatanodeException;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Include and exclude files, decommissioning and maintenance. */
public class DatanodeAdminTest {
  @Rule public final SimulatedBlockCluster cluster = new SimulatedBlockCluster();
  private Path include;
  private Path exclude;

  @Before
  public void start() throws IOException {
    Path directory = cluster.stores.newDirectory();
    include = Files.createFile(directory.resolve("include"));
    exclude = Files.createFile(directory.resolve("exclude"));
    cluster.conf.set(DFSConfigKeys.DFS_HOSTS, include.toString());
    cluster.conf.set(DFSConfigKeys.DFS_HOSTS_EXCLUDE, exclude.toString());
    cluster.start(3);
  }

  @Test
  public void decommissioningEndsOnlyWhenEveryBlockIsSafe() throws IOException {
    long id = cluster.write(3);
    SimulatedDataNode leaving = cluster.holders(id).get(0);
    refresh(exclude, leaving.id().getXferAddr());
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(stateOf(leaving)).isEqualTo(AdminStates.DECOMMISSION_INPROGRESS);
    assertThat(cluster.service().inspector().dataNodes().get(0).underReplicatedBlocks())
        .isEqualTo(1);

    cluster.dataNodes.add(StorageType.DISK);
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(stateOf(leaving)).isEqualTo(AdminStates.DECOMMISSIONED);
    assertThat(cluster.holders(id)).hasSize(4);
    assertThat(cluster.locate(id, LENGTH, "host0").getLocations()[3].getHostName())
        .isEqualTo("host0");

    refresh(exclude, "");
    cluster.settle();
    assertThat(stateOf(leaving)).isEqualTo(AdminStates.NORMAL);
    assertThat(cluster.holders(id)).hasSize(3);
  }

  @Test
  public void openBlockHoldsItsNode() throws IOException {
    LocatedBlock open = cluster.allocate(1);
    SimulatedDataNode leaving = cluster.dataNodes.get(open.getLocations()[0]);
    refresh(exclude, leaving.id().getIpAddr());
    cluster.runFor(Duration.ofMinutes(1));
    assertThat(stateOf(leaving)).isEqualTo(AdminStates.DECOMMISSION_INPROGRESS);

    long id = cluster.commit(cluster.dataNodes.write(open, LENGTH));
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(stateOf(leaving)).isEqualTo(AdminStates.DECOMMISSIONED);
    leaving.setRunning(false);
    assertThat(cluster.canRead(id, LENGTH)).isTrue();
  }

  @Test
  public void maintenanceCopiesOnlyLastReplicasAndRunsOut() throws IOException {
    long twice = cluster.write(2);
    SimulatedDataNode resting = cluster.holders(twice).get(0);
    BlockManager.PlacementHints there =
        new BlockManager.PlacementHints(resting.id().getIpAddr(), List.of(), List.of(), Set.of());
    long once =
        cluster.commit(cluster.dataNodes.write(cluster.allocate(1, (byte) 0, there), LENGTH));
    String maintenance =
        ", \"adminState\": \"IN_MAINTENANCE\", \"maintenanceExpireTimeInMS\": "
            + (cluster.millis() + Duration.ofMinutes(20).toMillis());
    refresh(
        include,
        cluster.dataNodes.all().stream()
            .map(
                node ->
                    "{\"hostName\": \"%s\"%s}"
                        .formatted(node.id().getIpAddr(), node == resting ? maintenance : ""))
            .collect(Collectors.joining(",", "[", "]")));
    cluster.runFor(Duration.ofMinutes(2));
    assertThat(stateOf(resting)).isEqualTo(AdminStates.IN_MAINTENANCE);

    cluster.stopUntilDead(List.of(resting));
    assertThat(cluster.canRead(once, LENGTH)).isTrue();
    assertThat(cluster.holders(twice)).hasSize(1);

    cluster.runFor(Duration.ofMinutes(8));
    assertThat(stateOf(resting)).isEqualTo(AdminStates.NORMAL);
    assertThat(cluster.holders(twice)).hasSize(2);
  }

  @Test
  public void nodeLeftOutOfTheIncludeFileIsRefusedByEveryNameNode() throws IOException {
    DatanodeProtocol other = cluster.join().service.datanodeProtocol();
    refresh(include, "127.0.1.2 127.0.1.3 127.0.1.99");

    assertThatThrownBy(() -> other.registerDatanode(cluster.dataNodes.all().get(0).id()))
        .isInstanceOf(DisallowedDatanodeException.class);
    assertThat(addresses(DatanodeReportType.LIVE)).containsExactly("127.0.1.2", "127.0.1.3");
    assertThat(addresses(DatanodeReportType.DEAD)).containsExactly("127.0.1.99");
  }

  @Test
  public void faultyFileChangesNothing() throws IOException {
    Files.writeString(exclude, "127.0.1.1");

    assertThatThrownBy(() -> refresh(include, "127.0.1.1,127.0.1.2"))
        .hasMessageContaining(include.toString())
        .hasMessageContaining("line 1");
    assertThat(addresses(DatanodeReportType.LIVE)).hasSize(3);
    assertThat(addresses(DatanodeReportType.DECOMMISSIONING)).isEmpty();
    assertThatThrownBy(cluster::join).hasMessageContaining(include.toString());
  }

  private void refresh(Path file, String text) throws IOException {
    Files.writeString(file, text);
    cluster.service().adminCalls().refreshNodes();
  }

  private List<String> addresses(DatanodeReportType type) throws IOException {
    return Stream.of(cluster.service().adminCalls().getDatanodeReport(type))
        .map(DatanodeInfo::getIpAddr)
        .toList();
  }

  private AdminStates stateOf(SimulatedDataNode node) throws IOException {
    return Stream.of(cluster.service().adminCalls().getDatanodeReport(DatanodeReportType.ALL))
        .filter(info -> info.getDatanodeUuid().equals(node.id().getDatanodeUuid()))
        .findFirst()
        .orElseThrow()
        .getAdminState();
  }
}
