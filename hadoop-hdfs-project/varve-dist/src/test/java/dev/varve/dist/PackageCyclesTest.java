package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.graph.GraphBuilder;
import com.google.common.graph.Graphs;
import com.google.common.graph.MutableGraph;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.junit.Test;

/** Packages depend one way. A package and its own sub-packages count as one whole. */
public class PackageCyclesTest {
  private static final Pattern PACKAGE = Pattern.compile("(?m)^package ([\\w.]+);");
  private static final Pattern IMPORT =
      Pattern.compile("(?m)^import (?:static )?(dev\\.varve(?:\\.[a-z]\\w*)+)\\.[A-Z]");

  @Test
  public void noSiblingPackagesDependOnEachOther() throws IOException {
    MutableGraph<String> dependencies = GraphBuilder.directed().build();
    for (Path source : sources()) {
      String text = Files.readString(source);
      String own = PACKAGE.matcher(text).results().findFirst().orElseThrow().group(1);
      IMPORT.matcher(text).results().forEach(used -> link(dependencies, own, used.group(1)));
    }

    assertThat(dependencies.edges()).as("dependencies found").isNotEmpty();
    assertThat(
            dependencies.edges().stream()
                .filter(
                    edge ->
                        Graphs.reachableNodes(dependencies, edge.target()).contains(edge.source())))
        .as("dependencies that are part of a cycle")
        .isEmpty();
  }

  /**
   * Adds an edge between the packages' first ancestors that differ: a.b.c to a.d.e gives a.b to
   * a.d.
   */
  private static void link(MutableGraph<String> dependencies, String from, String to) {
    List<String> user = List.of(from.split("\\."));
    List<String> used = List.of(to.split("\\."));
    for (int depth = 1; depth <= Math.min(user.size(), used.size()); depth++) {
      if (!user.get(depth - 1).equals(used.get(depth - 1))) {
        dependencies.putEdge(
            String.join(".", user.subList(0, depth)), String.join(".", used.subList(0, depth)));
        return;
      }
    }
  }

  private static List<Path> sources() throws IOException {
    try (Stream<Path> files =
        Files.find(
            Installation.CHECKOUT,
            20,
            (path, attributes) -> path.toString().matches(".*/src/main/java/.*\\.java"))) {
      return files.toList();
    }
  }
}
