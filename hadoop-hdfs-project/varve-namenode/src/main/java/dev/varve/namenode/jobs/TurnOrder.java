package dev.varve.namenode.jobs;

import java.util.ArrayDeque;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Queue;

/**
 * Decides which step runs next. Urgent jobs go first, but leave one step in eight to the others.
 * Within either group it goes round robin over the users, and over the jobs of each user.
 */
final class TurnOrder {
  private static final int MOST_URGENT_IN_A_ROW = 7;

  private final Map<String, Queue<Turn>> urgent = new LinkedHashMap<>();
  private final Map<String, Queue<Turn>> others = new LinkedHashMap<>();
  private int urgentInARow;

  synchronized void add(Turn turn) {
    (turn.priority() == Turn.Priority.URGENT ? urgent : others)
        .computeIfAbsent(turn.user(), user -> new ArrayDeque<>())
        .add(turn);
  }

  /** Removes the next step. At least one must be queued. */
  synchronized Turn remove() {
    if (urgent.isEmpty() || (!others.isEmpty() && urgentInARow == MOST_URGENT_IN_A_ROW)) {
      urgentInARow = 0;
      return removeFrom(others);
    }
    urgentInARow = others.isEmpty() ? 0 : urgentInARow + 1;
    return removeFrom(urgent);
  }

  private static Turn removeFrom(Map<String, Queue<Turn>> users) {
    Queue<Turn> turns = users.values().iterator().next();
    Turn turn = turns.remove();
    users.remove(turn.user());
    if (!turns.isEmpty()) {
      users.put(turn.user(), turns);
    }
    return turn;
  }
}
