package dev.varve.namenode.rpc;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.reflect.Reflection;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.ipc.RpcNoSuchMethodException;
import org.jspecify.annotations.Nullable;

/**
 * Builds a {@link ClientProtocol} from several objects. Each implements some of its calls, as
 * public methods with the same name and parameters. A call goes to the first object that has such a
 * method.
 */
public final class ClientDispatcher {
  private record Route(Object target, Method method) {}

  private ClientDispatcher() {}

  public static ClientProtocol create(List<Object> targets) {
    targets.forEach(ClientDispatcher::checkSignatures);
    Map<Method, Route> routes = new HashMap<>();
    for (Method call : ClientProtocol.class.getMethods()) {
      targets.stream()
          .flatMap(target -> route(call, target).stream())
          .findFirst()
          .ifPresent(route -> routes.put(call, route));
    }
    return Reflection.newProxy(
        ClientProtocol.class,
        (proxy, call, arguments) -> {
          Route route = routes.get(call);
          if (route == null) {
            if (call.getDeclaringClass() == Object.class) {
              return invoke(routes, call, arguments);
            }
            // On this exception, clients fall back to an older call where there is one.
            throw new RpcNoSuchMethodException("Varve does not support " + call.getName());
          }
          return invoke(route.target(), route.method(), arguments);
        });
  }

  /** Calls a method, and throws what it throws. */
  static @Nullable Object invoke(Object target, Method method, Object @Nullable [] arguments)
      throws Throwable {
    try {
      return method.invoke(target, arguments);
    } catch (InvocationTargetException e) {
      throw e.getTargetException();
    }
  }

  /**
   * Fails if a public method matches no call. A mistake in a signature would otherwise show only as
   * an unsupported call.
   */
  private static void checkSignatures(Object target) {
    for (Method method : target.getClass().getDeclaredMethods()) {
      if (Modifier.isPublic(method.getModifiers())) {
        try {
          ClientProtocol.class.getMethod(method.getName(), method.getParameterTypes());
        } catch (NoSuchMethodException e) {
          throw new IllegalArgumentException(method + " is no call of ClientProtocol", e);
        }
      }
    }
  }

  private static Optional<Route> route(Method call, Object target) {
    Method method;
    try {
      method = target.getClass().getMethod(call.getName(), call.getParameterTypes());
    } catch (NoSuchMethodException e) {
      return Optional.empty();
    }
    checkArgument(
        call.getReturnType().isAssignableFrom(method.getReturnType()),
        "%s does not return what %s does",
        method,
        call);
    method.setAccessible(true);
    return Optional.of(new Route(target, method));
  }
}
