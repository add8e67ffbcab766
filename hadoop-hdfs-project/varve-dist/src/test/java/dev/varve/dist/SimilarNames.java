package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;

/** Names that a database's collation might take for equal, or put in another order. */
final class SimilarNames {
  /** In the order of their UTF-8 bytes, which for the last two is not that of Java's strings. */
  private static final List<String> NAMES =
      List.of(
          " cafe",
          "CAFE",
          "Cafe",
          "cafe",
          "cafe\t",
          "cafe ",
          "cafe  ",
          "cafe\u0301",
          "caf\u00e9",
          "caf\uff45",
          "caf\ud83d\ude00");

  private SimilarNames() {}

  static void check(FileSystem writer, FileSystem reader) throws IOException {
    Path directory = new Path("/similar");
    for (String name : Lists.reverse(NAMES)) {
      writer.create(new Path(directory, name), false).close();
      writer.setTimes(new Path(directory, name), NAMES.indexOf(name), -1);
    }
    assertThat(reader.listStatus(directory))
        .extracting(status -> status.getPath().getName())
        .containsExactlyElementsOf(NAMES);
    for (String name : NAMES) {
      assertThat(reader.getFileStatus(new Path(directory, name)).getModificationTime())
          .isEqualTo(NAMES.indexOf(name));
    }
  }
}
