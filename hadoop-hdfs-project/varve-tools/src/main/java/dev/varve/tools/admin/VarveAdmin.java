package dev.varve.tools.admin;

import static java.util.Objects.requireNonNullElse;

import com.google.common.collect.ImmutableSet;
import dev.varve.client.SnapshotAdmin;
import java.io.IOException;
import java.net.URI;
import java.util.List;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.conf.Configured;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.tools.DFSAdmin;
import org.apache.hadoop.security.UserGroupInformation;
import org.apache.hadoop.util.Tool;
import org.apache.hadoop.util.ToolRunner;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * {@code hdfs dfsadmin}: runs {@code -snapshot} and {@code -verify}, and leaves the rest to
 * Apache's.
 */
@InterfaceAudience.Private
public final class VarveAdmin extends Configured implements Tool {
  /** The exit status of Apache's DFSAdmin for any failure; a shell sees 255. */
  static final int FAILED = -1;

  static final int PROBLEMS_FOUND = 1;

  private static final Logger LOG = LoggerFactory.getLogger(VarveAdmin.class);
  private static final ImmutableSet<String> VARVE_OPTIONS =
      ImmutableSet.of(AdminCommand.SNAPSHOT_OPTION, AdminCommand.VERIFY_OPTION);

  private final Terminal terminal;

  public VarveAdmin() {
    this(new HdfsConfiguration());
  }

  public VarveAdmin(Configuration conf) {
    this(conf, Terminal.system());
  }

  VarveAdmin(Configuration conf, Terminal terminal) {
    super(conf);
    this.terminal = terminal;
  }

  public static void main(String[] args) throws Exception {
    System.exit(ToolRunner.run(new VarveAdmin(), args));
  }

  @Override
  public int run(String[] args) {
    List<String> line = List.of(args);
    if (asksForVarveHelp(line)) {
      terminal.out().print(AdminCommands.help());
      return 0;
    }
    if (!line.isEmpty() && VARVE_OPTIONS.contains(line.get(0))) {
      return runVarveCommand(line);
    }
    int status = new DFSAdmin(getConf()).run(args);
    if (line.isEmpty()) {
      terminal.err().print(AdminCommands.help());
    } else if (line.equals(List.of("-help"))) {
      terminal.out().print(AdminCommands.help());
    }
    return status;
  }

  private static boolean asksForVarveHelp(List<String> line) {
    if (line.size() < 2) {
      return false;
    }
    if (line.get(0).equals("-help")) {
      return VARVE_OPTIONS.contains(line.get(1)) || VARVE_OPTIONS.contains("-" + line.get(1));
    }
    return VARVE_OPTIONS.contains(line.get(0)) && line.contains("-help");
  }

  private int runVarveCommand(List<String> line) {
    try {
      Arguments args = Arguments.parse(line);
      UserGroupInformation.setConfiguration(getConf());
      URI uri = args.hasRoot() ? args.root().toUri() : FileSystem.getDefaultUri(getConf());
      try (SnapshotAdmin admin = SnapshotAdmin.connect(uri, getConf())) {
        return new AdminCommands(admin, args, terminal).run();
      }
    } catch (IOException | UsageException | RuntimeException e) {
      LOG.debug("dfsadmin {} failed", line.get(0), e);
      String reason = requireNonNullElse(e.getMessage(), e.toString());
      terminal.err().println(line.get(0).substring(1) + ": " + Terminal.escape(reason));
      return FAILED;
    }
  }
}
