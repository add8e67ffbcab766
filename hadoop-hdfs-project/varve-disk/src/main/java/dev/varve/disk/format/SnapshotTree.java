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
public record SnapshotTree(List<Entry> entries, String base) {
  public static final String NONE = "";
  public static final SnapshotTree EMPTY = new SnapshotTree(List.of(), NONE);
  private static final int MAX_SNAPSHOTS = 10_000;
  private static final Pattern NAME = Pattern.compile("(?!-)[^\\p{Cc}\\p{Cs}]{1,128}");

  /** One snapshot: a name for a root of the index. */
  public record Entry(String name, String parent, long createdMillis, Pointer root) {}

  public SnapshotTree {
    entries = List.copyOf(entries);
  }

  public static void checkName(String name) {
    checkArgument(
        NAME.matcher(name).matches(),
        "A snapshot's name has 1 to 128 printable characters and does not start with a dash");
  }

  public Entry get(String name) throws FileNotFoundException {
    return find(name)
        .orElseThrow(() -> new FileNotFoundException("There is no snapshot named " + name));
  }

  public void checkCanAdd(String name) throws IOException {
    checkName(name);
    if (find(name).isPresent()) {
      throw new FileAlreadyExistsException("There is already a snapshot named " + name);
    }
    if (entries.size() >= MAX_SNAPSHOTS) {
      throw new IOException("A disk can have at most " + MAX_SNAPSHOTS + " snapshots");
    }
  }

  public SnapshotTree withSnapshot(String name, long createdMillis, Pointer root) {
    List<Entry> more = new ArrayList<>(entries);
    more.add(new Entry(name, base, createdMillis, root));
    return new SnapshotTree(more, name);
  }

  /** Removes a snapshot; its parent takes over its children. */
  public SnapshotTree withoutSnapshot(Entry removed) {
    UnaryOperator<String> reparent = name -> name.equals(removed.name) ? removed.parent : name;
    return new SnapshotTree(
        entries.stream()
            .filter(entry -> !entry.equals(removed))
            .map(
                entry ->
                    new Entry(
                        entry.name, reparent.apply(entry.parent), entry.createdMillis, entry.root))
            .toList(),
        reparent.apply(base));
  }

  private Optional<Entry> find(String name) {
    return entries.stream().filter(entry -> entry.name.equals(name)).findAny();
  }
}
