package dev.varve.namenode.security;

import static com.google.common.base.Preconditions.checkArgument;

import java.io.File;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.CommonConfigurationKeysPublic;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.security.SecurityUtil;
import org.apache.hadoop.security.UserGroupInformation;

/** Logs a NameNode in, if its settings ask for Kerberos. The login holds for the whole process. */
public final class KerberosLogin {
  private static final String METHOD_KEY =
      CommonConfigurationKeysPublic.HADOOP_SECURITY_AUTHENTICATION;

  private KerberosLogin() {}

  public static boolean isEnabled(Configuration conf) {
    String method = conf.get(METHOD_KEY, "simple");
    checkArgument(
        method.matches("(?i)simple|kerberos"),
        "%s must be simple or kerberos, not '%s'",
        METHOD_KEY,
        method);
    return method.equalsIgnoreCase("kerberos");
  }

  /** Logs in from the NameNode's keytab, with the given host in place of _HOST in the principal. */
  public static void login(Configuration conf, String host) throws IOException {
    if (isEnabled(conf)) {
      checkSettings(conf);
    }
    if (isEnabled(conf) || UserGroupInformation.isSecurityEnabled()) {
      UserGroupInformation.setConfiguration(conf);
      SecurityUtil.login(
          conf,
          DFSConfigKeys.DFS_NAMENODE_KEYTAB_FILE_KEY,
          DFSConfigKeys.DFS_NAMENODE_KERBEROS_PRINCIPAL_KEY,
          host);
    }
  }

  private static void checkSettings(Configuration conf) throws IOException {
    String keytabKey = DFSConfigKeys.DFS_NAMENODE_KEYTAB_FILE_KEY;
    for (String key : List.of(DFSConfigKeys.DFS_NAMENODE_KERBEROS_PRINCIPAL_KEY, keytabKey)) {
      if (conf.getTrimmed(key, "").isEmpty()) {
        throw misconfigured(conf, key + " is not set");
      }
    }
    if (!new File(conf.get(keytabKey)).canRead()) {
      throw misconfigured(conf, "%s (%s) cannot be read".formatted(conf.get(keytabKey), keytabKey));
    }
    if (!BlockTokenIssuer.isEnabled(conf)) {
      throw misconfigured(
          conf,
          DFSConfigKeys.DFS_BLOCK_ACCESS_TOKEN_ENABLE_KEY
              + " is not true, so anybody could read blocks from the DataNodes");
    }
  }

  private static IOException misconfigured(Configuration conf, String problem) {
    return new IOException(
        "%s is '%s', but %s".formatted(METHOD_KEY, conf.get(METHOD_KEY), problem));
  }
}
