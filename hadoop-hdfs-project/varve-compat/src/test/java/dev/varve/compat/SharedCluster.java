package dev.varve.compat;

import dev.varve.namenode.TestCluster;
import java.io.IOException;
import java.net.URI;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileContext;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.ipc.RemoteException;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.ExtensionContext;

/**
 * One cluster of two NameNodes and two DataNodes for all the suites that name this extension. It
 * stops when the last test has run.
 */
final class SharedCluster implements BeforeAllCallback {
  private static TestCluster cluster;

  static TestCluster get() {
    return cluster;
  }

  /** A new client of the first NameNode, for suites that want a host and a port in their paths. */
  static DistributedFileSystem client(Configuration conf) throws IOException {
    return cluster.newClient(uri(), conf);
  }

  static URI uri() {
    return cluster.uri(0);
  }

  /** Suites expect their working directory to exist. */
  static FileContext newContext() throws IOException {
    FileContext context = FileContext.getFileContext(uri(), cluster.conf());
    context.mkdir(context.getHomeDirectory(), FileContext.DEFAULT_PERM, true);
    return context;
  }

  static IOException unwrapped(IOException e) {
    return e instanceof RemoteException remote ? remote.unwrapRemoteException() : e;
  }

  @Override
  public void beforeAll(ExtensionContext context) throws Exception {
    if (cluster == null) {
      cluster = TestCluster.builder().nameNodes(2).dataNodes(2).start();
      context
          .getRoot()
          .getStore(ExtensionContext.Namespace.GLOBAL)
          .put(SharedCluster.class, cluster);
    }
  }
}
