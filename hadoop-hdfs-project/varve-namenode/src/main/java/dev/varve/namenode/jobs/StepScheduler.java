package dev.varve.namenode.jobs;

import java.util.ArrayDeque;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Queue;

/**
 * Decides which step runs next. Urgent jobs go first, but leave one step in eight to the others.
 * Within either group it goes round robin over the users, and over the jobs of each user.
 */
final class StepScheduler {
  private static final int MAX_URGENT_IN_A_ROW = 7;

  private final Map<String, Queue<StepTask>> urgent = new LinkedHashMap<>();
  private final Map<String, Queue<StepTask>> others = new LinkedHashMap<>();
  private int urgentInARow;

  synchronized void add(StepTask stepTask) {
    (stepTask.priority() == StepTask.Priority.URGENT ? urgent : others)
        .computeIfAbsent(stepTask.user(), user -> new ArrayDeque<>())
        .add(stepTask);
  }

  /** Removes the next step. At least one must be queued. */
  synchronized StepTask remove() {
    if (urgent.isEmpty() || (!others.isEmpty() && urgentInARow == MAX_URGENT_IN_A_ROW)) {
      urgentInARow = 0;
      return removeFrom(others);
    }
    urgentInARow = others.isEmpty() ? 0 : urgentInARow + 1;
    return removeFrom(urgent);
  }

  private static StepTask removeFrom(Map<String, Queue<StepTask>> users) {
    Queue<StepTask> tasks = users.values().iterator().next();
    StepTask stepTask = tasks.remove();
    users.remove(stepTask.user());
    if (!tasks.isEmpty()) {
      users.put(stepTask.user(), tasks);
    }
    return stepTask;
  }
}
