package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.Maps;
import com.google.common.collect.Sets;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import java.io.IOException;
import java.io.InputStream;
import java.util.List;
import java.util.Objects;
import java.util.SortedMap;
import java.util.TreeMap;
import java.util.function.Predicate;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/**
 * What a directory holds, as a value: the bytes at each relative path. A directory's path ends with
 * a slash, so that a path is a prefix of all that lies beneath it. The top is the empty path.
 */
record Tree(ImmutableSortedMap<String, ByteString> entries) {
  static final Tree EMPTY_DIRECTORY = leaf(ByteString.EMPTY);

  static Tree leaf(ByteString bytes) {
    return new Tree(ImmutableSortedMap.of("", bytes));
  }

  /** Reads every name and byte beneath a directory, without its snapshots. */
  static Tree read(FileSystem fs, Path directory) throws IOException {
    Tree tree = EMPTY_DIRECTORY;
    for (FileStatus child : fs.listStatus(directory)) {
      String name = child.getPath().getName();
      if (child.isDirectory()) {
        tree = tree.with(name + "/", read(fs, child.getPath()));
      } else {
        try (InputStream in = fs.open(child.getPath())) {
          ByteString bytes = ByteString.readFrom(in);
          assertThat((long) bytes.size())
              .as("the bytes in %s", child.getPath())
              .isEqualTo(child.getLen());
          tree = tree.with(name, leaf(bytes));
        }
      }
    }
    return tree;
  }

  List<String> paths(Predicate<String> wanted) {
    return entries.keySet().stream().filter(wanted).toList();
  }

  Tree only(Predicate<String> wanted) {
    return new Tree(ImmutableSortedMap.copyOf(Maps.filterKeys(entries, wanted::test)));
  }

  Tree at(String top) {
    SortedMap<String, ByteString> part = new TreeMap<>();
    paths(path -> path.startsWith(top))
        .forEach(path -> part.put(path.substring(top.length()), entries.get(path)));
    return new Tree(ImmutableSortedMap.copyOf(part));
  }

  Tree without(String top) {
    return only(path -> !path.startsWith(top));
  }

  /**
   * Returns this tree with the entries of {@code part} added under {@code top}, replacing any at
   * the same paths.
   */
  Tree with(String top, Tree part) {
    SortedMap<String, ByteString> all = new TreeMap<>(entries);
    part.entries.forEach((path, bytes) -> all.put(top + path, bytes));
    return new Tree(ImmutableSortedMap.copyOf(all));
  }

  /** One line for each path at which the actual tree is not this one. */
  List<String> differences(Tree actual) {
    return Sets.union(entries.keySet(), actual.entries.keySet()).stream()
        .filter(path -> !Objects.equals(entries.get(path), actual.entries.get(path)))
        .map(
            path ->
                "%s: expected %s, found %s".formatted(path, describe(path), actual.describe(path)))
        .toList();
  }

  private String describe(String path) {
    ByteString bytes = entries.get(path);
    return bytes == null
        ? "nothing"
        : "%d bytes (CRC %s)"
            .formatted(bytes.size(), Hashing.crc32c().hashBytes(bytes.toByteArray()));
  }
}
