package dev.varve.namenode.blocks;

import com.google.common.reflect.Reflection;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.TimeUnit;
import java.util.function.Predicate;

/** Wraps a store, and holds up one request until the test lets it go. */
final class GatedStore {
  /** The request that is held up. */
  static final class Gate {
    private final String method;
    private final Predicate<Thread> thread;
    private final CompletableFuture<Void> reached = new CompletableFuture<>();
    private final CompletableFuture<Void> opened = new CompletableFuture<>();

    private Gate(String method, Predicate<Thread> thread) {
      this.method = method;
      this.thread = thread;
    }

    void awaitReached() throws Exception {
      reached.get(30, TimeUnit.SECONDS);
    }

    /** Makes the request fail. */
    void fail() {
      opened.completeExceptionally(new IllegalStateException("injected"));
    }

    void open() {
      opened.complete(null);
    }
  }

  final Store store;
  private volatile Gate gate = new Gate("", thread -> false);

  GatedStore(Store real) {
    store =
        Reflection.newProxy(
            Store.class,
            (proxy, method, arguments) -> {
              Object result = invoke(real, method, arguments);
              return result instanceof Session session ? wrap(session) : result;
            });
  }

  /**
   * Holds up the next call of this method of {@link Session} on a thread other than the caller's.
   */
  Gate holdNext(String method) {
    Thread test = Thread.currentThread();
    gate = new Gate(method, thread -> thread != test);
    return gate;
  }

  private Session wrap(Session session) {
    return Reflection.newProxy(
        Session.class,
        (proxy, method, arguments) -> {
          Gate current = gate;
          if (method.getName().equals(current.method)
              && current.thread.test(Thread.currentThread())
              && current.reached.complete(null)) {
            current.opened.orTimeout(30, TimeUnit.SECONDS).join();
          }
          return invoke(session, method, arguments);
        });
  }

  private static Object invoke(Object target, Method method, Object[] arguments) throws Throwable {
    try {
      return method.invoke(target, arguments);
    } catch (InvocationTargetException e) {
      throw e.getCause();
    }
  }
}
