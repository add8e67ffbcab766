package dev.varve.disk.format;

import static com.google.common.base.Preconditions.checkArgument;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.UnaryOperator;
import java.util.regex.Pattern;
import org.apache.hadoop.fs.FileAlreadyExistsException;

/**
 * A disk's snapshots, oldest first.
 *
 * @param base the snapshot that the present contents descend from, or {@link #NONE}
 */
public record SnapshotTree(List<Node> nodes, String base) {
  public static final String NONE = "";
  public static final SnapshotTree EMPTY = new SnapshotTree(List.of(), NONE);
  private static final int MAX_SNAPSHOTS = 10_000;
  private static final Pattern NAME = Pattern.compile("(?!-)[^\\p{Cc}\\p{Cs}]{1,128}");

  /** One snapshot: a name for a root of the index. */
  public record Node(String name, String parent, long createdMillis, Pointer root) {}

  public SnapshotTree {
    nodes = List.copyOf(nodes);
  }

  public static void checkName(String name) {
    checkArgument(
        NAME.matcher(name).matches(),
        "A snapshot's name has 1 to 128 printable characters and does not start with a dash");
  }

  public Node get(String name) throws FileNotFoundException {
    return find(name)
        .orElseThrow(() -> new FileNotFoundException("There is no snapshot named " + name));
  }

  public void checkRoomFor(String name) throws IOException {
    checkName(name);
    if (find(name).isPresent()) {
      throw new FileAlreadyExistsException("There is already a snapshot named " + name);
    }
    if (nodes.size() >= MAX_SNAPSHOTS) {
      throw new IOException("A disk can have at most " + MAX_SNAPSHOTS + " snapshots");
    }
  }

  public SnapshotTree with(String name, long createdMillis, Pointer root) {
    List<Node> more = new ArrayList<>(nodes);
    more.add(new Node(name, base, createdMillis, root));
    return new SnapshotTree(more, name);
  }

  /** Removes a snapshot; its parent takes over its children. */
  public SnapshotTree without(Node gone) {
    UnaryOperator<String> heir = name -> name.equals(gone.name) ? gone.parent : name;
    return new SnapshotTree(
        nodes.stream()
            .filter(node -> !node.equals(gone))
            .map(
                node -> new Node(node.name, heir.apply(node.parent), node.createdMillis, node.root))
            .toList(),
        heir.apply(base));
  }

  private Optional<Node> find(String name) {
    return nodes.stream().filter(node -> node.name.equals(name)).findAny();
  }
}
