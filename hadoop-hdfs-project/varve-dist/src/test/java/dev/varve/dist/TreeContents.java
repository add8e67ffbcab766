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
record TreeContents(ImmutableSortedMap<String, ByteString> entries) {
  static final TreeContents EMPTY_DIRECTORY = leaf(ByteString.EMPTY);

  static TreeContents leaf(ByteString bytes) {
    return new TreeContents(ImmutableSortedMap.of("", bytes));
  }

  /** Reads every name and byte beneath a directory, without its snapshots. */
  static TreeContents read(FileSystem fs, Path directory) throws IOException {
    TreeContents tree = EMPTY_DIRECTORY;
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

  TreeContents only(Predicate<String> wanted) {
    return new TreeContents(ImmutableSortedMap.copyOf(Maps.filterKeys(entries, wanted::test)));
  }

  TreeContents at(String top) {
    SortedMap<String, ByteString> part = new TreeMap<>();
    paths(path -> path.startsWith(top))
        .forEach(path -> part.put(path.substring(top.length()), entries.get(path)));
    return new TreeContents(ImmutableSortedMap.copyOf(part));
  }

  TreeContents without(String top) {
    return only(path -> !path.startsWith(top));
  }

  /**
   * Returns this tree with the entries of {@code part} added under {@code top}, replacing any at
   * the same paths.
   */
  TreeContents with(String top, TreeContents part) {
    SortedMap<String, ByteString> all = new TreeMap<>(entries);
    part.entries.forEach((path, bytes) -> all.put(top + path, bytes));
    return new TreeContents(ImmutableSortedMap.copyOf(all));
  }

  /** One line for each path at which the actual tree is not this one. */
  List<String> differences(TreeContents actual) {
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
