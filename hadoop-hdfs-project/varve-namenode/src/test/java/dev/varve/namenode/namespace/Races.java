package dev.varve.namenode.namespace;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Interleaving;
import dev.varve.dal.RowId;
import dev.varve.dal.StoreException;
import dev.varve.namenode.SimulatedCluster;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Iterator;
import java.util.List;
import java.util.Random;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.stream.Stream;

/**
 * Plays a read against writes in every way in turn, and requires each answer to be one that the
 * read gives before, between or after the writes. Each round has a directory of its own.
 */
public final class Races {
  /** Something that is done in a round's directory. */
  public interface Step {
    void run(String top) throws Exception;
  }

  /** Its answer must not depend on ids or times, which differ from round to round. */
  public interface Read {
    Object run(String top) throws Exception;
  }

  private final SimulatedCluster cluster;
  private final Interleaving interleaving;
  private int rounds;

  public Races(SimulatedCluster cluster, Interleaving interleaving) {
    this.cluster = cluster;
    this.interleaving = interleaving;
  }

  /** Runs all the writes inside the read, and the read inside each commit of the writes. */
  public void check(Step setUp, Read read, Step... writes) throws Exception {
    List<String> states = checkBetweenCommits(setUp, read, writes);
    int round = 0;
    while (readInside(prepared(setUp, read), read, states, round, all(writes))) {
      round++;
    }
  }

  /** Does the first half of {@link #check}, and returns the answers that are allowed. */
  List<String> checkBetweenCommits(Step setUp, Read read, Step... writes) throws Exception {
    List<String> states = states(setUp, read, writes);
    for (int point = 0, places = places(setUp, read); point < places; point++) {
      writeInside(prepared(setUp, read), read, states, List.of(point), List.of(all(writes)));
    }
    return states;
  }

  /** Runs two writes inside the read, at every pair of places. */
  void checkApart(Step setUp, Read read, List<Step> first, List<Step> second) throws Exception {
    Step[] inTurn = Stream.concat(first.stream(), second.stream()).toArray(Step[]::new);
    List<String> states = states(setUp, read, inTurn);
    List<Step> writes = List.of(all(first.toArray(Step[]::new)), all(second.toArray(Step[]::new)));
    for (int late = 1, places = places(setUp, read); late < places; late++) {
      for (int early = 0; early < late; early++) {
        writeInside(prepared(setUp, read), read, states, List.of(early, late), writes);
      }
    }
  }

  private int places(Step setUp, Read read) throws Exception {
    String top = prepared(setUp, read);
    AtomicInteger places = new AtomicInteger();
    interleaving.duringReads((next, held) -> places.incrementAndGet(), () -> answer(read, top));
    assertThat(places).as("the places in the read").hasPositiveValue();
    return places.get();
  }

  private List<String> states(Step setUp, Read read, Step... writes) throws Exception {
    String top = prepared(setUp, read);
    List<String> states = new ArrayList<>(List.of(answer(read, top)));
    for (Step write : writes) {
      write.run(top);
      states.add(answer(read, top));
    }
    return states;
  }

  private void writeInside(
      String top, Read read, List<String> states, List<Integer> points, List<Step> writes)
      throws Exception {
    AtomicInteger reached = new AtomicInteger();
    Iterator<Step> left = writes.iterator();
    String answer =
        interleaving.duringReads(
            (next, held) -> {
              if (held.isEmpty() && points.contains(reached.getAndIncrement())) {
                left.next().run(top);
              }
            },
            () -> answer(read, top));
    assertThat(answer).as("with writes at %s of the read", points).isIn(states);
  }

  /** Reads while only one row of each commit shows, and while all but that one do. */
  private boolean readInside(String top, Read read, List<String> states, int round, Step writes)
      throws Exception {
    List<RowId> chosen = new ArrayList<>();
    interleaving.duringCommits(
        commit -> {
          if (round / 2 < commit.rows().size()) {
            RowId row = commit.rows().get(round / 2);
            chosen.add(row);
            boolean alone = round % 2 == 0;
            commit.rows().stream().filter(each -> each.equals(row) == alone).forEach(commit::show);
            assertThat(answer(read, top))
                .as("with %s %s of %s", alone ? "only" : "all but", row, commit.rows())
                .isIn(states);
          }
        },
        () -> {
          writes.run(top);
          return null;
        });
    return !chosen.isEmpty();
  }

  private String prepared(Step setUp, Read read) throws Exception {
    cluster.finishJobs(new Random(0));
    String top = "/round" + rounds++;
    cluster.mkdirs(top);
    setUp.run(top);
    answer(read, top); // With the hints warm, a path is read in one batch.
    return top;
  }

  static Step all(Step... writes) {
    return top -> {
      for (Step write : writes) {
        write.run(top);
      }
    };
  }

  private static String answer(Read read, String top) throws Exception {
    try {
      return String.valueOf(read.run(top));
    } catch (StoreException e) {
      throw e;
    } catch (IOException refusal) {
      return refusal.getClass().getSimpleName();
    }
  }
}
