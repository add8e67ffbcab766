package dev.varve.namenode.files;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.IOException;
import java.util.EnumSet;
import java.util.concurrent.Callable;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.ipc.ClientId;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.Server;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** A client that got no answer sends its call again, after another client has acted. */
public class RetriedCallTest {
  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();

  private final byte[] client = ClientId.getClientId();
  private SimulatedCluster cluster;
  private ClientProtocol files;
  private long id;

  @Before
  public void writeFile() throws IOException {
    cluster = clusters.stepped();
    files = cluster.files();
    id = cluster.write("/f", 16, 8);
  }

  @Test
  public void truncateSparesWhatWasWrittenSince() throws Exception {
    Callable<Boolean> truncate = () -> files.truncate("/f", 8, "first");
    send(truncate);
    cluster.write("/f", 20, 8);

    assertThat(send(truncate)).isTrue();
    assertThat(files.getFileInfo("/f").getLen()).isEqualTo(20);
  }

  @Test
  public void recoverLeaseSparesTheNextWriter() throws Exception {
    Callable<Boolean> recover = () -> files.recoverLease("/f", "first");
    append("silent");
    send(recover);
    append("second");

    assertThat(send(recover)).isTrue();
    files.fsync("/f", id, "second", -1);
  }

  @Test
  public void concatIsNotRefusedForWhatHappenedSince() throws Exception {
    cluster.write("/g", 8, 8);
    Callable<Long> concat =
        () -> {
          files.concat("/f", new String[] {"/g"});
          return files.getFileInfo("/f").getLen();
        };
    send(concat);
    append("second");

    assertThat(send(concat)).isEqualTo(24);
  }

  @Test
  public void setterSparesALaterValue() throws Exception {
    Callable<Boolean> lower = () -> files.setReplication("/f", (short) 2);
    send(lower);
    files.setReplication("/f", (short) 3);

    assertThat(send(lower)).isTrue();
    assertThat(files.getFileInfo("/f").getReplication()).isEqualTo((short) 3);
  }

  /** Always under the same call id. */
  private <T> T send(Callable<T> call) throws Exception {
    Server.getCurCall()
        .set(new Server.Call(1, 0, null, null, RPC.RpcKind.RPC_PROTOCOL_BUFFER, client));
    try {
      return call.call();
    } finally {
      Server.getCurCall().remove();
    }
  }

  private void append(String writer) throws IOException {
    files.append("/f", writer, new EnumSetWritable<>(EnumSet.of(CreateFlag.APPEND)));
  }
}
