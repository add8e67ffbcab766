package dev.varve.client;

import com.google.common.base.Strings;
import com.google.common.base.Throwables;
import com.google.common.collect.ImmutableList;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.client.protocol.SnapshotRpc;
import java.io.Closeable;
import java.io.IOException;
import java.lang.reflect.Constructor;
import java.net.URI;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.ipc.RemoteException;
import org.apache.hadoop.ipc.RpcNoSuchProtocolException;
import org.apache.hadoop.security.authorize.AuthorizationException;

/**
 * The RPC connection of a {@link SnapshotAdmin}. It unwraps each {@link RemoteException}, so that
 * callers get the exception that the NameNode threw.
 */
final class Connection implements Closeable {
  /**
   * The exception types that are unwrapped. Any other unchecked exception is a bug in the server,
   * and stays a RemoteException so that it does not look like a bug in the caller.
   */
  private static final ImmutableList<Class<? extends Exception>> UNWRAPPED_TYPES =
      ImmutableList.of(
          IOException.class, IllegalArgumentException.class, UnsupportedOperationException.class);

  private final URI uri;
  private final SnapshotProtocol nameNode;
  private final AtomicBoolean closed = new AtomicBoolean();

  interface Call<T> {
    T on(SnapshotProtocol nameNode) throws IOException;
  }

  Connection(URI uri, Configuration conf) throws IOException {
    this.uri = uri;
    this.nameNode = SnapshotRpc.connect(uri, conf);
  }

  <T> T call(Call<T> call) throws IOException {
    if (closed.get()) {
      throw new IOException("The SnapshotAdmin for " + uri + " is closed");
    }
    try {
      return call.on(nameNode);
    } catch (RemoteException e) {
      if (isUnknownProtocol(e)) {
        IOException notVarve =
            new NotVarveException(uri, "its NameNode does not know Varve's snapshot protocol");
        notVarve.initCause(e);
        throw notVarve;
      }
      throw unwrap(e);
    }
  }

  @Override
  public void close() {
    // Proxies share a reference-counted client, which a second stop would take from the others.
    if (closed.compareAndSet(false, true)) {
      RPC.stopProxy(nameNode);
    }
  }

  /** Returns the exception that the server threw, or throws it if it is unchecked. */
  static IOException unwrap(RemoteException remote) {
    Exception original = toOriginalException(remote);
    Throwables.throwIfUnchecked(original);
    return (IOException) original;
  }

  private static Exception toOriginalException(RemoteException remote) {
    String message = withoutStackTrace(remote);
    Exception original =
        instantiate(remote.getClassName(), message)
            .orElseGet(() -> new RemoteException(remote.getClassName(), message));
    original.addSuppressed(remote);
    return original;
  }

  private static Optional<Exception> instantiate(String className, String message) {
    try {
      Class<?> type = Class.forName(className, false, Connection.class.getClassLoader());
      if (UNWRAPPED_TYPES.stream().noneMatch(unwrapped -> unwrapped.isAssignableFrom(type))) {
        return Optional.empty();
      }
      Constructor<? extends Exception> constructor =
          type.asSubclass(Exception.class).getConstructor(String.class);
      return Optional.of(constructor.newInstance(recoverConstructorArgument(constructor, message)));
    } catch (ReflectiveOperationException e) {
      return Optional.empty();
    }
  }

  /**
   * Recovers the constructor argument from a message. Some exceptions, such as
   * InvalidPathException, put words around their argument, and those words must not appear twice.
   */
  private static String recoverConstructorArgument(
      Constructor<? extends Exception> constructor, String message)
      throws ReflectiveOperationException {
    String template = Strings.nullToEmpty(constructor.newInstance("\0").getMessage());
    String pattern = Pattern.quote(template).replace("\0", "\\E(.*)\\Q");
    Matcher argument = Pattern.compile(pattern, Pattern.DOTALL).matcher(message);
    return argument.groupCount() == 1 && argument.matches() ? argument.group(1) : message;
  }

  private static String withoutStackTrace(RemoteException remote) {
    String message = Strings.nullToEmpty(remote.getMessage());
    int trace = message.indexOf("\n\tat ");
    return (trace < 0 ? message : message.substring(0, trace)).stripTrailing();
  }

  /**
   * Whether the NameNode lacks Varve's protocol. With service authorization on, an Apache NameNode
   * refuses the connection before it sees the call, and so throws another exception.
   */
  private static boolean isUnknownProtocol(RemoteException e) {
    return RpcNoSuchProtocolException.class.getName().equals(e.getClassName())
        || (AuthorizationException.class.getName().equals(e.getClassName())
            && withoutStackTrace(e).startsWith("Unknown protocol"));
  }
}
