package dev.varve.namenode.ops.runner;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.base.Splitter;
import dev.varve.namenode.AuditLogCapturer;
import dev.varve.namenode.TestCluster;
import java.io.IOException;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.ipc.CallerContext;
import org.apache.hadoop.security.AccessControlException;
import org.junit.After;
import org.junit.AfterClass;
import org.junit.Before;
import org.junit.BeforeClass;
import org.junit.Test;

/** The lines of the audit log, as calls over RPC produce them. */
public class AuditLogTest {
  private static final String ANN = "ugi=ann (auth:SIMPLE)\tip=/127.0.0.1";
  private static TestCluster cluster;
  private static DistributedFileSystem ann;

  private final AuditLogCapturer audit = new AuditLogCapturer();

  @BeforeClass
  public static void start() throws Exception {
    cluster =
        TestCluster.builder()
            .dataNodes(0)
            .set(CommonConfigurationKeysPublic.HADOOP_CALLER_CONTEXT_ENABLED_KEY, true)
            .start();
    cluster.fs().mkdirs(new Path("/home"));
    cluster.fs().setOwner(new Path("/home"), "ann", "staff");
    ann = cluster.fsAs("ann", "staff");
  }

  @AfterClass
  public static void stop() throws IOException {
    cluster.close();
  }

  /** A shell command in an earlier test leaves its context on the thread. */
  @Before
  public void clearContext() {
    CallerContext.setCurrent(null);
  }

  @After
  public void stopListening() {
    CallerContext.setCurrent(null);
    audit.close();
  }

  @Test
  public void eachCallIsOneLineInApachesFormat() throws IOException {
    ann.mkdirs(new Path("/home/a"));
    ann.rename(new Path("/home/a"), new Path("/home/b"));
    ann.getFileStatus(new Path("/home/b"));
    assertThatThrownBy(() -> ann.mkdirs(new Path("/c"))).isInstanceOf(AccessControlException.class);

    assertThat(audit.take())
        .containsExactly(
            "allowed=true\t"
                + ANN
                + "\tcmd=mkdirs\tsrc=/home/a\tdst=null\tperm=ann:staff:rwxr-xr-x\tproto=rpc",
            "allowed=true\t"
                + ANN
                + "\tcmd=rename\tsrc=/home/a\tdst=/home/b\tperm=ann:staff:rwxr-xr-x\tproto=rpc",
            "allowed=true\t"
                + ANN
                + "\tcmd=getfileinfo\tsrc=/home/b\tdst=null\tperm=null\tproto=rpc",
            "allowed=false\t" + ANN + "\tcmd=mkdirs\tsrc=/c\tdst=null\tperm=null\tproto=rpc");
  }

  @Test
  public void usersTextCannotForgeAFieldOrALine() throws Exception {
    String forged = "x\r\nallowed=true\tugi=root\u2028\u001b[2K";
    Path path = new Path("/home/" + forged);
    DistributedFileSystem forger = cluster.fsAs(forged, "supergroup");
    CallerContext.setCurrent(
        new CallerContext.Builder(forged).setSignature("\n\tsigned".getBytes(UTF_8)).build());

    forger.mkdirs(path);
    forger.setOwner(path, forged, forged);
    forger.rename(path, path.suffix("2"));

    assertThat(audit.take())
        .hasSize(3)
        .allSatisfy(
            line -> {
              assertThat(line).matches("[\t -~]*").endsWith(":\\n\\tsigned");
              assertThat(Splitter.on('\t').split(line))
                  .extracting(field -> field.substring(0, field.indexOf('=')))
                  .containsExactly(
                      "allowed",
                      "ugi",
                      "ip",
                      "cmd",
                      "src",
                      "dst",
                      "perm",
                      "proto",
                      "callerContext");
            });
  }
}
