package dev.varve.namenode.rpc;

import static java.util.Objects.requireNonNullElse;

import com.google.common.util.concurrent.ThreadFactoryBuilder;
import dev.varve.namenode.ops.JobWaits;
import java.io.Closeable;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Executors;
import java.util.concurrent.Semaphore;
import org.apache.hadoop.ipc.CallerContext;
import org.apache.hadoop.ipc.ProtobufRpcEngine2;
import org.apache.hadoop.ipc.ProtobufRpcEngineCallback2;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.thirdparty.protobuf.BlockingService;
import org.apache.hadoop.thirdparty.protobuf.Descriptors.MethodDescriptor;
import org.apache.hadoop.thirdparty.protobuf.Descriptors.ServiceDescriptor;
import org.apache.hadoop.thirdparty.protobuf.Message;
import org.apache.hadoop.thirdparty.protobuf.RpcController;
import org.apache.hadoop.thirdparty.protobuf.ServiceException;
import org.jspecify.annotations.Nullable;

/**
 * Runs a call again on a thread of its own if it has to wait for a job and no handler can be
 * spared. Telling the client to come back would not do: only those that are set up for failover
 * ever do.
 */
final class WaitingRoom implements Closeable {
  private static final int SEATS = 500;

  private interface Attempt {
    Message run() throws ServiceException;
  }

  private final Semaphore seats = new Semaphore(SEATS);
  private final ExecutorService threads =
      Executors.newCachedThreadPool(
          new ThreadFactoryBuilder().setNameFormat("Waiting call %d").setDaemon(true).build());

  BlockingService before(BlockingService service) {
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

  private @Nullable Message answerOrDefer(Attempt attempt) throws ServiceException {
    try {
      return attempt.run();
    } catch (ServiceException refusal) {
      if (!JobWaits.needsOwnThread(refusal.getCause()) || !seats.tryAcquire()) {
        throw refusal;
      }
      Server.Call call = Server.getCurCall().get();
      ProtobufRpcEngineCallback2 reply = ProtobufRpcEngine2.Server.registerForDeferredResponse2();
      threads.execute(() -> serve(call, attempt, reply));
      return null;
    }
  }

  /** Sets the thread up as a handler would: its call names the user, and finds the receipt. */
  private void serve(Server.Call call, Attempt attempt, ProtobufRpcEngineCallback2 reply) {
    JobWaits.exemptThisThread();
    Server.getCurCall().set(call);
    CallerContext.setCurrent(call.getCallerContext());
    try {
      reply.setResponse(attempt.run());
    } catch (ServiceException e) {
      reply.error(requireNonNullElse(e.getCause(), e));
    } catch (RuntimeException | Error e) {
      reply.error(e);
    } finally {
      Server.getCurCall().remove();
      seats.release();
    }
  }
}
