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
final class CallInterceptor {
  private static final Duration DRAIN_TIMEOUT = Duration.ofSeconds(5);
  private static final ThreadLocal<@Nullable CallStart> CURRENT_CALL = new ThreadLocal<>();

  /** When the client call that a thread is serving started, and through which interceptor. */
  private record CallStart(CallInterceptor interceptor, long nanos) {}

  private final LongPredicate leaseHeldSince;
  private final boolean hasPeers;
  private final AtomicInteger activeCalls = new AtomicInteger();
  private final Map<Method, LongAdder> successCounts = new ConcurrentHashMap<>();
  private volatile boolean stopping;

  CallInterceptor(LongPredicate leaseHeldSince, boolean hasPeers) {
    this.leaseHeldSince = leaseHeldSince;
    this.hasPeers = hasPeers;
  }

  /**
   * Runs before each commit, and fails if the NameNode lease has expired at any time since the
   * current client call started. The client may long since have failed over, completed the call and
   * gone on, so even a repeated mkdirs could undo its later work.
   */
  static void checkCallNotStale() throws IOException {
    CallStart call = CURRENT_CALL.get();
    if (call != null && !call.interceptor().leaseHeldSince.test(call.nanos())) {
      throw call.interceptor()
          .failoverException("This NameNode's lease lapsed, so it has dropped the call");
    }
  }

  /** How many calls of the protocol's method with this name have succeeded. */
  long successCount(Class<?> protocol, String name) {
    return successCounts.entrySet().stream()
        .filter(call -> call.getKey().getDeclaringClass() == protocol)
        .filter(call -> call.getKey().getName().equals(name))
        .mapToLong(call -> call.getValue().sum())
        .sum();
  }

  boolean holdsLease() {
    return leaseHeldSince.test(System.nanoTime());
  }

  <T> T wrap(Class<T> protocol, T target) {
    return Reflection.newProxy(
        protocol, (proxy, call, arguments) -> invoke(target, call, arguments));
  }

  /**
   * Like {@link #wrap}, for clients: their {@link ArgumentLimits} are checked, and {@link
   * #checkCallNotStale} applies.
   */
  <T> T wrapForClients(Class<T> protocol, T target) {
    return Reflection.newProxy(
        protocol,
        (proxy, call, arguments) -> {
          ArgumentLimits.check(call, arguments);
          CURRENT_CALL.set(new CallStart(this, System.nanoTime()));
          try {
            return invoke(target, call, arguments);
          } finally {
            CURRENT_CALL.remove();
          }
        });
  }

  /**
   * Rejects new calls, so that clients fail over, and waits up to five seconds for running calls to
   * end.
   */
  void drain() {
    stopping = true;
    Stopwatch waited = Stopwatch.createStarted();
    while (activeCalls.get() > 0 && waited.elapsed().compareTo(DRAIN_TIMEOUT) < 0) {
      Uninterruptibles.sleepUninterruptibly(Duration.ofMillis(5));
    }
  }

  private @Nullable Object invoke(Object target, Method call, Object @Nullable [] arguments)
      throws Throwable {
    activeCalls.incrementAndGet();
    try {
      if (stopping) {
        throw stoppingException();
      }
      Object answer = ClientDispatcher.invoke(target, call, arguments);
      countSuccess(call);
      return answer;
    } catch (IOException | RuntimeException e) {
      throw translateException(e);
    } finally {
      activeCalls.decrementAndGet();
    }
  }

  private void countSuccess(Method call) {
    successCounts.computeIfAbsent(call, unused -> new LongAdder()).increment();
  }

  private Exception translateException(Exception failure) {
    if (stopping) {
      // The shutdown may have caused the failure. If not, the client's retry will fail the same
      // way.
      return stoppingException();
    }
    if (Throwables.getCausalChain(failure).stream().noneMatch(CallInterceptor::isTransient)) {
      return failure;
    }
    // If failures have outlasted the NameNode lease, this NameNode alone may be cut off from the
    // store, so the client should fail over.
    return holdsLease() ? new RetriableException(failure) : failoverException(failure.toString());
  }

  private static boolean isTransient(Throwable cause) {
    return cause instanceof ConflictException
        || cause instanceof StoreUnavailableException
        || cause instanceof UnknownOutcomeException;
  }

  private IOException stoppingException() {
    return failoverException("This NameNode is stopping");
  }

  /** An exception that makes the client fail over, or retry here if there is no other NameNode. */
  private IOException failoverException(String reason) {
    return hasPeers ? new StandbyException(reason) : new RetriableException(reason);
  }
}
