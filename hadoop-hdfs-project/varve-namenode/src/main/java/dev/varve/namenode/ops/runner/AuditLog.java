package dev.varve.namenode.ops.runner;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.util.Set;
import org.apache.commons.text.StringEscapeUtils;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.ipc.CallerContext;
import org.apache.hadoop.ipc.Server;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Writes the audit log in Apache's format, to the logger that Apache's configurations name. */
final class AuditLog {
  private static final Logger LOG =
      LoggerFactory.getLogger("org.apache.hadoop.hdfs.server.namenode.FSNamesystem.audit");

  private static final Set<String> NOT_LOGGED_IF_FALSE = Set.of("rename", "setReplication");

  private final Set<String> debugCommands;
  private final boolean callerContextEnabled;
  private final int maxContextLength;
  private final int maxSignatureLength;

  AuditLog(Configuration conf) {
    debugCommands =
        Set.copyOf(
            conf.getTrimmedStringCollection(DFSConfigKeys.DFS_NAMENODE_AUDIT_LOG_DEBUG_CMDLIST));
    callerContextEnabled =
        conf.getBoolean(
            CommonConfigurationKeysPublic.HADOOP_CALLER_CONTEXT_ENABLED_KEY,
            CommonConfigurationKeysPublic.HADOOP_CALLER_CONTEXT_ENABLED_DEFAULT);
    maxContextLength =
        conf.getInt(
            CommonConfigurationKeysPublic.HADOOP_CALLER_CONTEXT_MAX_SIZE_KEY,
            CommonConfigurationKeysPublic.HADOOP_CALLER_CONTEXT_MAX_SIZE_DEFAULT);
    maxSignatureLength =
        conf.getInt(
            CommonConfigurationKeysPublic.HADOOP_CALLER_CONTEXT_SIGNATURE_MAX_SIZE_KEY,
            CommonConfigurationKeysPublic.HADOOP_CALLER_CONTEXT_SIGNATURE_MAX_SIZE_DEFAULT);
  }

  /**
   * Logs a call that has returned. As in Apache HDFS, a rename or setReplication that returns false
   * is not logged, and a delete that returns false is logged as not allowed.
   */
  void logResult(Call call, Caller caller, Object result, @Nullable ResolvedInode subject)
      throws IOException {
    boolean returnedFalse = result.equals(false);
    if (!returnedFalse || !NOT_LOGGED_IF_FALSE.contains(call.command())) {
      log(!(returnedFalse && call.command().equals("delete")), call, caller, subject);
    }
  }

  /**
   * The subject is the inode that the call changed, if any, and supplies the {@code perm} field.
   */
  void log(boolean allowed, Call call, Caller caller, @Nullable ResolvedInode subject)
      throws IOException {
    if (call.command().isEmpty()
        || !(debugCommands.contains(call.command()) ? LOG.isDebugEnabled() : LOG.isInfoEnabled())) {
      return;
    }
    Inode inode = subject == null || !subject.hasPath() ? null : subject.inode();
    StringBuilder line =
        new StringBuilder()
            .append("allowed=")
            .append(allowed)
            .append("\tugi=")
            .append(escaped(SuperuserChecker.getRemoteUser().toString()))
            .append("\tip=")
            .append(caller.clientMachine().isEmpty() ? "null" : "/" + caller.clientMachine())
            .append("\tcmd=")
            .append(call.command())
            .append("\tsrc=")
            .append(escaped(call.path().isEmpty() ? null : call.path()))
            .append("\tdst=")
            .append(escaped(call.destination()))
            .append("\tperm=")
            .append(
                inode == null
                    ? "null"
                    : escaped(inode.getOwner() + ":" + inode.getGroup())
                        + ":"
                        + Inodes.permission(inode))
            .append("\tproto=")
            .append(Server.getProtocol());
    CallerContext context = callerContextEnabled ? CallerContext.getCurrent() : null;
    if (context != null && context.isContextValid()) {
      String text = escaped(context.getContext());
      line.append("\tcallerContext=").append(text, 0, Math.min(text.length(), maxContextLength));
      byte[] signature = context.getSignature();
      if (signature != null && signature.length <= maxSignatureLength) {
        line.append(':').append(escaped(new String(signature, UTF_8)));
      }
    }
    LOG.info("{}", line);
  }

  private static String escaped(@Nullable String text) {
    return text == null ? "null" : StringEscapeUtils.escapeJava(text);
  }
}
