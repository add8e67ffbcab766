package dev.varve.client.protocol;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Maps;
import com.google.common.reflect.AbstractInvocationHandler;
import com.google.common.reflect.Reflection;
import java.io.IOException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.thirdparty.protobuf.ServiceException;
import org.jspecify.annotations.Nullable;

/** Hands each RPC to the method of {@link SnapshotProtocol} that has the same name. */
final class SnapshotProtocolServerSideTranslatorPB extends AbstractInvocationHandler {
  /** Built at once, so that an RPC without a method stops the server from starting. */
  private final Map<Method, Method> calls =
      Maps.toMap(
          List.of(SnapshotProtocolPB.class.getMethods()),
          SnapshotProtocolServerSideTranslatorPB::callFor);

  private final SnapshotProtocol server;

  private SnapshotProtocolServerSideTranslatorPB(SnapshotProtocol server) {
    this.server = server;
  }

  static SnapshotProtocolPB wrap(SnapshotProtocol server) {
    return Reflection.newProxy(
        SnapshotProtocolPB.class, new SnapshotProtocolServerSideTranslatorPB(server));
  }

  @Override
  protected Object handleInvocation(
      Object proxy, Method rpc, @Nullable Object[] controllerAndRequest) throws Throwable {
    try {
      return requireNonNull(calls.get(rpc)).invoke(server, controllerAndRequest[1]);
    } catch (InvocationTargetException e) {
      Throwable failure = e.getTargetException();
      throw failure instanceof IOException ? new ServiceException(failure) : failure;
    }
  }

  private static Method callFor(Method rpc) {
    try {
      return SnapshotProtocol.class.getMethod(rpc.getName(), rpc.getParameterTypes()[1]);
    } catch (NoSuchMethodException e) {
      throw new IllegalStateException("SnapshotProtocol has no method for " + rpc.getName(), e);
    }
  }
}
