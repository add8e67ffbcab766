package dev.varve.client.protocol;

import static java.util.Objects.requireNonNull;
import static org.apache.hadoop.ipc.internal.ShadedProtobufHelper.ipc;

import com.google.common.reflect.AbstractInvocationHandler;
import dev.varve.client.protocol.proto.SnapshotService;
import java.io.Closeable;
import java.io.IOException;
import java.lang.reflect.Method;
import java.lang.reflect.Proxy;
import org.apache.hadoop.ipc.ProtocolTranslator;
import org.apache.hadoop.ipc.RPC;
import org.apache.hadoop.thirdparty.protobuf.BlockingService;
import org.apache.hadoop.thirdparty.protobuf.Descriptors.MethodDescriptor;
import org.apache.hadoop.thirdparty.protobuf.Message;
import org.jspecify.annotations.Nullable;

/** Sends each call of {@link SnapshotProtocol} as the RPC of the same name. */
final class SnapshotProtocolTranslatorPB extends AbstractInvocationHandler {
  private final SnapshotProtocolPB rpc;
  private final BlockingService service;

  private SnapshotProtocolTranslatorPB(SnapshotProtocolPB rpc) {
    this.rpc = rpc;
    this.service = SnapshotService.newReflectiveBlockingService(rpc);
  }

  /**
   * The result is also a {@link ProtocolTranslator}, because only then does Hadoop's retry proxy
   * keep a call's id from one attempt to the next. Closing the result closes the RPC proxy.
   */
  static SnapshotProtocol wrap(SnapshotProtocolPB rpc) {
    Class<?>[] interfaces = {SnapshotProtocol.class, ProtocolTranslator.class, Closeable.class};
    return (SnapshotProtocol)
        Proxy.newProxyInstance(
            SnapshotProtocol.class.getClassLoader(),
            interfaces,
            new SnapshotProtocolTranslatorPB(rpc));
  }

  @Override
  protected @Nullable Object handleInvocation(Object proxy, Method method, @Nullable Object[] args)
      throws IOException {
    if (method.getDeclaringClass() == ProtocolTranslator.class) {
      return rpc;
    }
    if (method.getDeclaringClass() == Closeable.class) {
      RPC.stopProxy(rpc);
      return null;
    }
    MethodDescriptor call = service.getDescriptorForType().findMethodByName(method.getName());
    Message request = (Message) requireNonNull(args[0]);
    return ipc(() -> service.callBlockingMethod(call, null, request));
  }
}
