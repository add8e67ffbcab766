package dev.varve.namenode;

import java.util.stream.Stream;

/** Looks at where this process's threads are. */
public final class ThreadStacks {
  private ThreadStacks() {}

  /** How many threads are inside a method. */
  public static long countIn(Class<?> type, String method) {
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
