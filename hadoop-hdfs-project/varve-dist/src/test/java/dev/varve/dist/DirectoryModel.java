package dev.varve.dist;

import com.google.protobuf.ByteString;
import java.io.IOException;
import java.time.LocalTime;
import java.time.ZoneId;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/**
 * The expected contents of one directory and its snapshots, from the changes that were acknowledged
 * to its one client. After a change of unknown outcome nobody touches the directory again, so that
 * the checker can judge that change however late it took effect.
 */
final class DirectoryModel {
  static final String NESTED = "nested/";
  static final String SNAPSHOTS = ".snapshot/";

  /** The snapshot roots: the directory itself, and one inside it. */
  static final List<String> ROOTS = List.of("", NESTED);

  interface Call {
    void run() throws Exception;
  }

  private final Path home;
  private final List<String> history = new ArrayList<>();
  private TreeContents acknowledged =
      TreeContents.EMPTY_DIRECTORY.with(NESTED, TreeContents.EMPTY_DIRECTORY);
  private TreeContents attempted = acknowledged;
  private String openFile;

  DirectoryModel(Path home) {
    this.home = home;
  }

  Path path(String relative) {
    return relative.isEmpty() ? home : new Path(home, relative);
  }

  /** The live tree, and each snapshot at its path. */
  TreeContents all() {
    return acknowledged;
  }

  TreeContents live() {
    return acknowledged.only(path -> !path.contains(SNAPSHOTS));
  }

  List<String> snapshots() {
    return acknowledged.paths(path -> path.matches(".*\\.snapshot/[^/]+/"));
  }

  int changes() {
    return history.size();
  }

  /** Makes a call that should lead to the given state, and notes whether it was acknowledged. */
  void change(String what, TreeContents outcome, Call call) throws Exception {
    history.add(LocalTime.now(ZoneId.systemDefault()) + " " + what);
    attempted = outcome;
    call.run();
    acknowledged = outcome;
  }

  /**
   * Runs a call that opens, writes and closes a file. If the call fails, the file is remembered as
   * possibly still open.
   */
  void writing(String file, Call call) throws Exception {
    openFile = file;
    call.run();
    openFile = null;
  }

  Optional<Path> openFile() {
    return Optional.ofNullable(openFile).map(this::path);
  }

  /** Requires that one directory or snapshot reads as it was acknowledged. */
  void check(FileSystem fs, String directory) throws IOException {
    TreeContents expected = (directory.contains(SNAPSHOTS) ? acknowledged : live()).at(directory);
    requireNone(directory, expected.differences(TreeContents.read(fs, path(directory))));
  }

  /**
   * Checks that every acknowledged change is there, and that a last, unacknowledged one was applied
   * wholly or not at all.
   */
  void checkAll(FileSystem fs) throws IOException {
    TreeContents actual = TreeContents.read(fs, home);
    for (String root : ROOTS) {
      for (FileStatus snapshot : fs.listStatus(path(root + SNAPSHOTS))) {
        actual =
            actual.with(
                root + SNAPSHOTS + snapshot.getPath().getName() + "/",
                TreeContents.read(fs, snapshot.getPath()));
      }
    }
    if (!actual.equals(attempted) && !isPartlyWritten(actual)) {
      requireNone("", acknowledged.differences(actual));
    }
  }

  /** A write is the one change that may stop half way. */
  private boolean isPartlyWritten(TreeContents actual) {
    if (openFile == null || !acknowledged.entries().containsKey(openFile)) {
      return false;
    }
    ByteString found = actual.entries().get(openFile);
    return found != null
        && found.startsWith(acknowledged.entries().get(openFile))
        && attempted.entries().get(openFile).startsWith(found)
        && actual.without(openFile).equals(acknowledged.without(openFile));
  }

  private void requireNone(String directory, List<String> differences) {
    if (!differences.isEmpty()) {
      throw new AssertionError(
          "%s is not as acknowledged:%n%s%n%s"
              .formatted(path(directory), String.join("\n", differences), this));
    }
  }

  @Override
  public String toString() {
    return "The changes to %s:%n%s".formatted(home, String.join("\n", history));
  }
}
