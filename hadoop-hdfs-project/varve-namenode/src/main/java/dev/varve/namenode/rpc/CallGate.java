package dev.varve.namenode.rpc;

import com.google.common.base.Stopwatch;
import com.google.common.base.Throwables;
import com.google.common.reflect.Reflection;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.ConflictException;
import dev.varve.dal.StoreUnavailableException;
import dev.varve.dal.UnknownOutcomeException;
import java.io.IOException;
import java.lang.reflect.Method;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.LongAdder;
import java.util.function.LongPredicate;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.StandbyException;
import org.jspecify.annotations.Nullable;

/**
 * Intercepts the calls of clients, DataNodes and balancers: counts them, drains them at shutdown,
 * and translates transient store failures into the two exceptions on which Hadoop clients retry.
 * {@link RetriableException} makes a client retry on this NameNode, and {@link StandbyException}
 * makes it fail over. Clients recognise only these exact classes.
 */
final class CallGate {
  private static final Duration DRAIN_PATIENCE = Duration.ofSeconds(5);
  private static final ThreadLocal<@Nullable Admission> ADMISSION = new ThreadLocal<>();

  /** When the client call that a thread is serving started, and through which interceptor. */
  private record Admission(CallGate gate, long nanos) {}

  private final LongPredicate leaseHeldSince;
  private final boolean hasPeers;
  private final AtomicInteger running = new AtomicInteger();
  private final Map<Method, LongAdder> served = new ConcurrentHashMap<>();
  private volatile boolean shut;

  CallGate(LongPredicate leaseHeldSince, boolean hasPeers) {
    this.leaseHeldSince = leaseHeldSince;
    this.hasPeers = hasPeers;
  }

  /**
   * Runs before each commit, and fails if the NameNode lease has expired at any time since the
   * current client call started. The client may long since have failed over, completed the call and
   * gone on, so even a repeated mkdirs could undo its later work.
   */
  static void vetoStaleCall() throws IOException {
    Admission call = ADMISSION.get();
    if (call != null && !call.gate().leaseHeldSince.test(call.nanos())) {
      throw call.gate().elsewhere("This NameNode's lease lapsed, so it has dropped the call");
    }
  }

  /** How many calls of the protocol's method with this name have succeeded. */
  long served(Class<?> protocol, String name) {
    return served.entrySet().stream()
        .filter(call -> call.getKey().getDeclaringClass() == protocol)
        .filter(call -> call.getKey().getName().equals(name))
        .mapToLong(call -> call.getValue().sum())
        .sum();
  }

  boolean holdsLease() {
    return leaseHeldSince.test(System.nanoTime());
  }

  <T> T guard(Class<T> protocol, T target) {
    return Reflection.newProxy(protocol, (proxy, call, arguments) -> pass(target, call, arguments));
  }

  /**
   * Like {@link #guard}, for clients: their {@link Arguments} are checked, and {@link
   * #vetoStaleCall} applies.
   */
  <T> T guardAndFence(Class<T> protocol, T target) {
    return Reflection.newProxy(
        protocol,
        (proxy, call, arguments) -> {
          Arguments.check(call, arguments);
          ADMISSION.set(new Admission(this, System.nanoTime()));
          try {
            return pass(target, call, arguments);
          } finally {
            ADMISSION.remove();
          }
        });
  }

  /**
   * Rejects new calls, so that clients fail over, and waits up to five seconds for running calls to
   * end.
   */
  void shut() {
    shut = true;
    Stopwatch waited = Stopwatch.createStarted();
    while (running.get() > 0 && waited.elapsed().compareTo(DRAIN_PATIENCE) < 0) {
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(5));
    }
  }

  private @Nullable Object pass(Object target, Method call, Object @Nullable [] arguments)
      throws Throwable {
    running.incrementAndGet();
    try {
      if (shut) {
        throw stopping();
      }
      Object answer = ClientDispatcher.invoke(target, call, arguments);
      tally(call);
      return answer;
    } catch (IOException | RuntimeException e) {
      throw forClient(e);
    } finally {
      running.decrementAndGet();
    }
  }

  private void tally(Method call) {
    served.computeIfAbsent(call, unused -> new LongAdder()).increment();
  }

  private Exception forClient(Exception failure) {
    if (shut) {
      // The shutdown may have caused the failure. If not, the client's retry will fail the same
      // way.
      return stopping();
    }
    if (Throwables.getCausalChain(failure).stream().noneMatch(CallGate::isPassing)) {
      return failure;
    }
    // If failures have outlasted the NameNode lease, this NameNode alone may be cut off from the
    // store, so the client should fail over.
    return holdsLease() ? new RetriableException(failure) : elsewhere(failure.toString());
  }

  private static boolean isPassing(Throwable cause) {
    return cause instanceof ConflictException
        || cause instanceof StoreUnavailableException
        || cause instanceof UnknownOutcomeException;
  }

  private IOException stopping() {
    return elsewhere("This NameNode is stopping");
  }

  /** An exception that makes the client fail over, or retry here if there is no other NameNode. */
  private IOException elsewhere(String reason) {
    return hasPeers ? new StandbyException(reason) : new RetriableException(reason);
  }
}
