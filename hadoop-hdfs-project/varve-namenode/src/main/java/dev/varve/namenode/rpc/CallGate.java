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
 * What every call passes through. It turns passing trouble into the two exceptions on which stock
 * clients try again, and which they know only by their exact classes: {@link RetriableException}
 * for "here, later" and {@link StandbyException} for "elsewhere".
 */
final class CallGate {
  private static final Duration DRAIN_PATIENCE = Duration.ofSeconds(5);
  private static final ThreadLocal<@Nullable Admission> ADMISSION = new ThreadLocal<>();

  /** When a gate let in the call that a thread is serving. */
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
   * Refuses a commit for a call during which the lease lapsed. Its client may long since have had
   * the call served elsewhere and gone on, so that even a repeated mkdirs would undo later work.
   */
  static void vetoStaleCall() throws IOException {
    Admission call = ADMISSION.get();
    if (call != null && !call.gate().leaseHeldSince.test(call.nanos())) {
      throw call.gate().elsewhere("This NameNode's lease lapsed, so it has dropped the call");
    }
  }

  /** How many calls of a name have succeeded. */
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

  /** Sends new calls to other NameNodes, and gives those under way a moment to end. */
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
      // The stop itself may be the cause. If it is not, another NameNode gives the same refusal.
      return stopping();
    }
    if (Throwables.getCausalChain(failure).stream().noneMatch(CallGate::isPassing)) {
      return failure;
    }
    // After a whole lease of trouble, it may well be only this NameNode that is cut off.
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

  private IOException elsewhere(String reason) {
    return hasPeers ? new StandbyException(reason) : new RetriableException(reason);
  }
}
