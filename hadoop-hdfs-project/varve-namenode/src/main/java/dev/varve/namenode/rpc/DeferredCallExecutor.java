package dev.varve.namenode.rpc;

import static java.util.Objects.requireNonNullElse;

import com.google.common.reflect.Reflection;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import dev.varve.namenode.cluster.CallWaits;
import java.io.Closeable;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.apache.hadoop.io.Writable;
import org.apache.hadoop.ipc.CallerContext;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.ProtobufRpcEngineCallback2;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.thirdparty.protobuf.BlockingService;
import org.apache.hadoop.thirdparty.protobuf.Descriptors.MethodDescriptor;
import org.apache.hadoop.thirdparty.protobuf.Descriptors.ServiceDescriptor;
import org.apache.hadoop.thirdparty.protobuf.Message;
import org.apache.hadoop.thirdparty.protobuf.RpcController;
import org.apache.hadoop.thirdparty.protobuf.ServiceException;
import org.jspecify.annotations.Nullable;

/**
 * Moves each call that has to wait from its RPC handler to a thread of its own, which sends a
 * deferred response; see {@link CallWaits}. Asking the client to retry would not do, because only
 * clients that are configured for failover retry.
 */
final class DeferredCallExecutor implements Closeable {
  private static final int MAX_DEFERRED_CALLS = 500;

  private interface Attempt {
    Message run() throws ServiceException;
  }

  private final Semaphore permits = new Semaphore(MAX_DEFERRED_CALLS);
  private final ExecutorService threads =
      Executors.newCachedThreadPool(
          new ThreadFactoryBuilder().setNameFormat("Waiting call %d").setDaemon(true).build());

  /**
   * Makes the named calls leave the handler before they begin, as long as threads are free. For
   * calls that are likely to wait for a lock or a sync. The protocol's service must be {@link
   * #wrap}ped.
   */
  static <T> T alwaysDeferring(Class<T> protocol, T target, String... calls) {
    Set<String> names = Set.of(calls);
    return Reflection.newProxy(
        protocol,
        (proxy, call, arguments) -> {
          if (names.contains(call.getName())) {
            CallWaits.mayWait();
          }
          return ClientDispatcher.invoke(target, call, arguments);
        });
  }

  BlockingService wrap(BlockingService service) {
    return new BlockingService() {
      @Override
      public @Nullable Message callBlockingMethod(
          MethodDescriptor method, RpcController controller, Message request)
          throws ServiceException {
        return answerOrDefer(() -> service.callBlockingMethod(method, controller, request));
      }

      @Override
      public ServiceDescriptor getDescriptorForType() {
        return service.getDescriptorForType();
      }

      @Override
      public Message getRequestPrototype(MethodDescriptor method) {
        return service.getRequestPrototype(method);
      }

      @Override
      public Message getResponsePrototype(MethodDescriptor method) {
        return service.getResponsePrototype(method);
      }
    };
  }

  /** Close the servers first, so that clients see a lost connection and not an interrupted call. */
  @Override
  public void close() {
    threads.shutdownNow();
  }

  /** Defers the response to the handler's current call, and serves the call on another thread. */
  void deferCurrentCall(Callable<Writable> service) throws RetriableException {
    if (!permits.tryAcquire()) {
      throw new RetriableException("Too many calls are waiting");
    }
    Server.Call call = Server.getCurCall().get();
    call.deferResponse();
    runDeferred(service, call::setDeferredResponse, call::setDeferredError);
  }

  private @Nullable Message answerOrDefer(Attempt attempt) throws ServiceException {
    if (Server.getCurCall().get().isResponseDeferred()) {
      return attempt.run();
    }
    AtomicBoolean reserved = new AtomicBoolean();
    CallWaits.enterHandler(
        () -> {
          reserved.set(reserved.get() || permits.tryAcquire());
          return reserved.get();
        });
    try {
      return attempt.run();
    } catch (ServiceException refusal) {
      if (!(refusal.getCause() instanceof CallWaits.RunAgainException)) {
        throw refusal;
      }
      ProtobufRpcEngineCallback2 reply = ProtobufRpcEngine2.Server.registerForDeferredResponse2();
      // Mark the call as deferred before this handler returns, so that the other thread sees the
      // mark.
      Server.getCurCall().get().deferResponse();
      reserved.set(false);
      runDeferred(attempt::run, reply::setResponse, reply::error);
      return null;
    } finally {
      CallWaits.leaveHandler();
      if (reserved.get()) {
        // The call reserved a thread but ended on the handler, as on a hit in the retry cache.
        permits.release();
      }
    }
  }

  /**
   * Runs the service on a pool thread with the current call set, as on a handler. The call supplies
   * the remote user and the key for the retry cache.
   */
  private <T> void runDeferred(
      Callable<T> service, Consumer<T> onResponse, Consumer<Throwable> onError) {
    Server.Call call = Server.getCurCall().get();
    threads.execute(
        () -> {
          Server.getCurCall().set(call);
          CallerContext.setCurrent(call.getCallerContext());
          try {
            onResponse.accept(service.call());
          } catch (ServiceException e) {
            onError.accept(requireNonNullElse(e.getCause(), e));
          } catch (Exception | Error e) {
            onError.accept(e);
          } finally {
            Server.getCurCall().remove();
            permits.release();
          }
        });
  }
}
