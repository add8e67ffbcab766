package dev.varve.namenode.prerequisite;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.namespace.FrozenException;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Queue;
import org.apache.hadoop.ipc.RetriableException;
import org.junit.Test;

/** The order and the bounds in which prerequisites are satisfied. */
public class PrerequisiteLoopTest {
  private final List<String> events = new ArrayList<>();
  private final Queue<Prerequisite> needs = new ArrayDeque<>();

  @Test
  public void anActionIsReleasedAfterTheNextAttemptAndBeforeTheNextAction() throws IOException {
    needs.add(action("a", () -> true));
    needs.add(action("b", () -> true));

    assertThat(PrerequisiteLoop.run(this::attempt)).isEqualTo("done");
    assertThat(events)
        .containsExactly(
            "attempt", "run a", "attempt", "release a false", "run b", "attempt", "release b true");
  }

  @Test
  public void anActionMayHaveAPrerequisiteOfItsOwn() throws IOException {
    needs.add(
        action(
            "a",
            () -> {
              throw new PrerequisiteException("b first", action("b", () -> true));
            }));

    PrerequisiteLoop.run(this::attempt);
    assertThat(events)
        .containsExactly(
            "attempt", "run a", "release a false", "run b", "attempt", "release b true");
  }

  @Test
  public void anActionThatFailsIsReleasedAndEndsTheOperation() {
    IOException failure = new IOException("no");
    needs.add(
        action(
            "a",
            () -> {
              throw failure;
            }));

    assertThatThrownBy(() -> PrerequisiteLoop.run(this::attempt)).isSameAs(failure);
    assertThat(events).containsExactly("attempt", "run a", "release a false");
  }

  @Test
  public void backgroundWorkDoesNotWaitForAJob() {
    FrozenException frozen = new FrozenException(7);
    needs.add(
        action(
            "a",
            () -> {
              throw frozen;
            }));

    assertThatThrownBy(() -> PrerequisiteLoop.run(this::attempt)).isSameAs(frozen);
  }

  @Test
  public void endlessPrerequisitesEndInARetriableError() {
    needs.addAll(
        Collections.nCopies(
            PrerequisiteLoop.MAX_PREREQUISITES + 1, new Prerequisite.UsageCount(1)));

    assertThatThrownBy(() -> PrerequisiteLoop.run(this::attempt, prerequisite -> true))
        .isInstanceOf(RetriableException.class)
        .hasMessage("Not yet, again and again");
  }

  @Test
  public void prerequisitesWithADeadlineAreNotCounted() throws IOException {
    needs.addAll(
        Collections.nCopies(PrerequisiteLoop.MAX_PREREQUISITES + 1, new Prerequisite.JobEnd(1)));

    assertThat(PrerequisiteLoop.run(this::attempt, prerequisite -> true)).isEqualTo("done");
  }

  private String attempt() throws PrerequisiteException {
    events.add("attempt");
    if (!needs.isEmpty()) {
      throw new PrerequisiteException("Not yet", needs.remove());
    }
    return "done";
  }

  private Prerequisite.Action action(String name, PrerequisiteLoop.Attempt<Boolean> work) {
    return new Prerequisite.Action() {
      @Override
      public void run() throws IOException {
        events.add("run " + name);
        work.run();
      }

      @Override
      public void release(boolean attemptSucceeded) {
        events.add("release " + name + " " + attemptSucceeded);
      }
    };
  }
}
