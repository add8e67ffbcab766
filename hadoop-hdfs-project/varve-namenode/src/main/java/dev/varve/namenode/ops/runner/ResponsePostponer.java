package dev.varve.namenode.ops.runner;

import dev.varve.dal.DurabilityPolicy;
import dev.varve.dal.StoreException;
import dev.varve.dal.UnknownOutcomeException;
import java.io.IOException;
import java.util.concurrent.CompletableFuture;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Postpones an RPC's response until its commit is durable, so that no handler has to wait. */
final class ResponsePostponer {
  private static final Logger LOG = LoggerFactory.getLogger(ResponsePostponer.class);

  private ResponsePostponer() {}

  /**
   * A {@link DurabilityPolicy}. On any thread but an RPC handler, it simply waits for the commit.
   */
  @SuppressWarnings("FutureReturnValueIgnored") // The client is told of a failure.
  static void respondWhenDurable(CompletableFuture<Void> commit) throws StoreException {
    Server.Call call = Server.getCurCall().get();
    if (commit.isDone()
        || call == null
        || !"rpc".equals(call.getProtocol())
        || call.isResponseDeferred()) {
      DurabilityPolicy.BLOCKING.awaitOrDefer(commit);
      return;
    }
    call.postponeResponse();
    commit.whenComplete((done, failure) -> respond(call, failure));
  }

  private static void respond(Server.Call call, @Nullable Throwable failure) {
    try {
      if (failure == null) {
        call.sendResponse();
      } else {
        call.abortResponse(
            failure instanceof UnknownOutcomeException
                ? new RetriableException(failure.toString())
                : failure);
      }
    } catch (IOException e) {
      LOG.debug("The client of {} has gone", call, e);
    }
  }
}
