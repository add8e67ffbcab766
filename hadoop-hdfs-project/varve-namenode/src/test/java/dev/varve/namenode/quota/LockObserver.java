package dev.varve.namenode.quota;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.reflect.Reflection;
import com.google.common.util.concurrent.Uninterruptibles;
import dev.varve.dal.LockMode;
import dev.varve.dal.LockRequest;
import dev.varve.dal.RowId;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;

/**
 * Records the exclusive locks taken in a store, and can pause a transaction just before it commits.
 */
final class LockObserver {
  private final Set<RowId> exclusive = ConcurrentHashMap.newKeySet();
  private final CountDownLatch stopped = new CountDownLatch(1);
  private final CountDownLatch released = new CountDownLatch(1);
  private volatile Thread toStop;

  Store around(Store store) {
    return Reflection.newProxy(
        Store.class,
        (proxy, method, arguments) -> {
          Object result = call(store, method, arguments);
          return result instanceof Session session ? around(session) : result;
        });
  }

  /** The rows that have been locked exclusively since this was last asked. */
  Set<RowId> takeExclusiveLocks() {
    Set<RowId> rows = Set.copyOf(exclusive);
    exclusive.clear();
    return rows;
  }

  /** Runs work on a thread of its own, and returns when that is about to commit. */
  Future<?> stopBeforeCommit(Callable<?> work) {
    FutureTask<?> task = new FutureTask<>(work);
    toStop = new Thread(task);
    toStop.start();
    assertThat(Uninterruptibles.awaitUninterruptibly(stopped, Duration.ofMinutes(1))).isTrue();
    return task;
  }

  void release() {
    released.countDown();
  }

  private Session around(Session session) throws NoSuchMethodException {
    Method lockRows = Session.class.getMethod("lock", List.class);
    Method commit = Session.class.getMethod("commitAsync", List.class);
    return Reflection.newProxy(
        Session.class,
        (proxy, method, arguments) -> {
          if (method.equals(lockRows)) {
            for (Object asked : (List<?>) arguments[0]) {
              if (asked instanceof LockRequest lock && lock.mode() == LockMode.EXCLUSIVE) {
                exclusive.add(lock.row());
              }
            }
          } else if (method.equals(commit) && Thread.currentThread().equals(toStop)) {
            stopped.countDown();
            released.await();
          }
          return call(session, method, arguments);
        });
  }

  private static Object call(Object target, Method method, Object[] arguments) throws Throwable {
    try {
      return method.invoke(target, arguments);
    } catch (InvocationTargetException e) {
      throw e.getCause();
    }
  }
}
