package dev.varve.namenode;

import static org.assertj.core.api.Assertions.assertThat;

import java.lang.reflect.Method;
import java.util.stream.Stream;

/** Looks at where this process's threads are. */
public final class ThreadStacks {
  private ThreadStacks() {}

  /** How many threads are inside a method. Fails if the class has no such method. */
  public static long countIn(Class<?> type, String method) {
    assertThat(type.getDeclaredMethods()).extracting(Method::getName).contains(method);
    return Thread.getAllStackTraces().values().stream()
        .filter(
            stack ->
                Stream.of(stack)
                    .anyMatch(
                        frame ->
                            frame.getClassName().equals(type.getName())
                                && frame.getMethodName().equals(method)))
        .count();
  }
}
