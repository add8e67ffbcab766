package dev.varve.tools.admin;

import static dev.varve.client.ScriptedNameNode.DONE;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import dev.varve.client.SampleResponses;
import dev.varve.client.ScriptedNameNode;
import dev.varve.client.protocol.StartedRollback;
import dev.varve.tools.admin.ScriptedAdminRule.Outcome;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.apache.hadoop.fs.FsServerDefaults;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos.AllowSnapshotResponseProto;
import org.apache.hadoop.hdfs.protocol.proto.ClientNamenodeProtocolProtos.GetServerDefaultsResponseProto;
import org.apache.hadoop.hdfs.protocolPB.PBHelperClient;
import org.apache.hadoop.hdfs.server.namenode.ha.ConfiguredFailoverProxyProvider;
import org.apache.hadoop.util.DataChecksum;
import org.junit.Rule;
import org.junit.Test;

/** What a command line means, and how a wrong one is refused. */
public class CommandLineTest {
  @Rule public final ScriptedAdminRule shell = new ScriptedAdminRule();

  @Test
  public void aWrongArgumentGetsOneLineAndReachesNoNameNode() throws Exception {
    assertRefused("-snapshot", "A command is missing; use one of create, list, diff");
    assertRefused("-snapshot undo /data", "Unknown command undo");
    assertRefused(
        "-snapshot create", "Too few arguments; usage: hdfs dfsadmin -snapshot create PATH [NAME]");
    assertRefused("-snapshot create /data s1 s2", "Unexpected argument s2");
    assertRefused("-snapshot create /data ", "An argument is empty");
    assertRefused("-snapshot create /data -dryRun", "Unknown option -dryRun");
    assertRefused("-snapshot create file:///tmp", "is not a Varve file system");
    assertRefused("-snapshot create a:b", "a:b");
    assertRefused("-snapshot delete /data -dryRun", "Too few arguments");
    assertRefused("-snapshot rollback /data s1 -dryrun", "Unknown option -dryrun");
    assertRefused("-snapshot clone /data s1 file:///tmp", "Wrong FS");
    assertRefused("-snapshot schedule /data", "-every is missing");
    assertRefused("-snapshot schedule /data -every 1h", "-keep is missing");
    assertRefused("-snapshot schedule /data -keep 1 -every", "-every needs a value");
    assertRefused("-snapshot schedule /data -every 1h -keep 2 -keep 3", "-keep is given twice");
    assertRefused("-snapshot schedule /data -off -keep 2", "-off goes with neither");
    assertRefused("-verify /data", "Unexpected argument /data");
    for (String count : List.of("0", "-1", "+1", "1.5", "2147483648", "٣")) {
      assertRefused("-snapshot schedule /data -every 1h -keep " + count, "-keep takes a number");
    }
    assertThat(shell.nameNode.calls()).isEmpty();
  }

  @Test
  public void theSyntaxInTheHelpIsWhatTheParserTakes() throws Exception {
    assertSyntax("create", 1, 2, true);
    assertSyntax("list", 0, 1, true);
    assertSyntax("diff", 2, 3, true);
    assertSyntax("rename", 3, 3, true);
    assertSyntax("delete", 2, Integer.MAX_VALUE, true, Option.DRY_RUN);
    assertSyntax("rollback", 2, 2, true, Option.DRY_RUN, Option.NO_BACKUP, Option.FORCE);
    assertSyntax("schedule", 1, 1, true, Option.EVERY, Option.KEEP, Option.OFF);
    assertSyntax("jobs", 0, 0, false);
    assertSyntax("cancel", 1, 1, false);
  }

  @Test
  public void aRollbackGoesOnAtAnotherNameNode() throws Exception {
    try (ScriptedNameNode other = ScriptedNameNode.varve()) {
      other.enqueue(Optional.empty(), SampleResponses.succeeded());
      String line =
          String.join(
              " -D",
              "-fs hdfs://localhost",
              "dfs.nameservices=localhost",
              "dfs.ha.namenodes.localhost=a,b",
              "dfs.namenode.rpc-address.localhost.a=" + shell.nameNode.uri().getAuthority(),
              "dfs.namenode.rpc-address.localhost.b=" + other.uri().getAuthority(),
              "dfs.client.failover.random.order=false",
              "dfs.client.failover.proxy.provider.localhost="
                  + ConfiguredFailoverProxyProvider.class.getName());
      assertThat(
              shell.output(
                  line + " -snapshot rollback /data s1",
                  new StartedRollback(7, Optional.of("undo")),
                  ScriptedNameNode.CRASH))
          .isEqualTo(
              "Saved the present state as snapshot undo\nRolled back to snapshot s1 of /data\n");
      assertThat(other.received()).containsExactly("unconfirmedFiles(/data, undo)", "job(7)");
    }
  }

  @Test
  public void aBackslashProtectsALeadingDash() throws Exception {
    shell.output("-snapshot delete /data \\-dryRun \\\\-b \\c", DONE);
    assertThat(shell.lastCall()).isEqualTo("delete(/data, [-dryRun, \\-b, \\c])");
  }

  @Test
  public void aPathOrTheGenericOptionChoosesTheFileSystem() throws Exception {
    try (ScriptedNameNode other = ScriptedNameNode.varve()) {
      other.enqueue(DONE, DONE);
      shell.output("-snapshot schedule " + other.uri() + "/a -off");
      shell.output("-fs " + other.uri() + " -snapshot schedule /b -off");
      assertThat(other.received()).containsExactly("clearSchedule(/a)", "clearSchedule(/b)");
    }
  }

  @Test
  public void aRefusalIsOneLine() throws Exception {
    assertThat(shell.run("-snapshot delete /data s1", new SnapshotException("s1 is held by a\nb")))
        .isEqualTo(new Outcome(VarveAdmin.FAILED, "", "snapshot: s1 is held by a\\u000ab\n"));
    try (ScriptedNameNode apache = ScriptedNameNode.apache()) {
      assertRefused("-fs " + apache.uri() + " -verify", "is not a Varve file system");
    }
  }

  @Test
  public void otherOptionsGoToTheStockTool() throws Exception {
    // The stock tool goes on to ask whether snapshot roots get a trash directory.
    FsServerDefaults defaults =
        new FsServerDefaults(1024, 512, 512, (short) 1, 512, false, 0, DataChecksum.Type.CRC32C);
    assertThat(
            shell.output(
                "-allowSnapshot /data",
                AllowSnapshotResponseProto.getDefaultInstance(),
                GetServerDefaultsResponseProto.newBuilder()
                    .setServerDefaults(PBHelperClient.convert(defaults))
                    .build()))
        .contains("succeeded");
    assertThat(shell.nameNode.received().get(0)).startsWith("allowSnapshot(").contains("/data");
    assertThat(shell.run("-nonsense").status()).isEqualTo(VarveAdmin.FAILED);
  }

  @Test
  public void helpShowsBothTools() throws Exception {
    assertThat(shell.output("-help")).contains("-safemode").endsWith(AdminCommands.help());
    assertThat(shell.output("-help safemode")).contains("-safemode").doesNotContain("Varve");
    for (String line :
        List.of(
            "-help snapshot",
            "-help -verify",
            "-snapshot -help",
            "-snapshot rollback / s1 -help")) {
      assertThat(shell.output(line)).isEqualTo(AdminCommands.help());
    }
    assertThat(AdminCommands.help().lines()).allMatch(line -> line.length() <= 80);
    for (Option option : Option.values()) {
      assertThat(AdminCommands.help()).contains(option.spelling);
    }
  }

  private static void assertSyntax(
      String verb, int min, int max, boolean takesPath, Option... options) throws UsageException {
    AdminCommand command = AdminCommands.find(List.of("-snapshot", verb));
    assertThat(List.of(command.minOperands(), command.maxOperands())).containsExactly(min, max);
    assertThat(command.takesPath()).isEqualTo(takesPath);
    assertThat(
            Stream.of(Option.values()).flatMap(option -> command.option(option.spelling).stream()))
        .containsExactlyElementsOf(Lists.asList(Option.JSON, options));
  }

  private void assertRefused(String line, String reason) throws Exception {
    Outcome outcome = shell.run(line);
    assertThat(outcome.err()).as(line).contains(reason).hasLineCount(1);
    assertThat(outcome.out()).as(line).isEmpty();
    assertThat(outcome.status()).as(line).isEqualTo(VarveAdmin.FAILED);
  }
}
