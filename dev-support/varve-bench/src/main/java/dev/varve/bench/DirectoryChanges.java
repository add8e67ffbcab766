package dev.varve.bench;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.base.Strings;
import java.io.IOException;

/**
 * Changes a directory of numbered files in groups of nine: two adds, two deletes, two renames, two
 * moves out and one move back.
 */
final class DirectoryChanges {
  static final int PER_GROUP = 9;

  private static final int FILES_PER_GROUP = 6;

  private final BenchCluster cluster;
  private final String directory;
  private final int stride;

  /** Spreads the given number of groups evenly over the files. */
  DirectoryChanges(BenchCluster cluster, String directory, int files, int groups)
      throws IOException {
    this.cluster = cluster;
    this.directory = directory;
    this.stride = files / groups;
    checkArgument(stride >= FILES_PER_GROUP, "too few files for the changes");
    Workload.mkdirs(cluster.clientProtocol(0), directory + "-out");
  }

  static LoadGenerator.Result fill(BenchCluster cluster, String directory, int files)
      throws Exception {
    Workload.mkdirs(cluster.clientProtocol(0), directory);
    return LoadGenerator.run(
        cluster,
        files,
        (namenode, number) -> Workload.create(namenode, directory + fileName(number)));
  }

  /** Makes the groups with numbers in [from, until), and returns the seconds that it took. */
  double make(int from, int until) throws Exception {
    return LoadGenerator.run(
            cluster,
            until - from,
            (namenode, number) -> {
              int first = (from + number) * stride;
              for (int i = 0; i < 2; i++) {
                Workload.create(namenode, directory + fileName(first + i) + "-new");
                Workload.require(namenode.delete(directory + fileName(first + i), false));
                Workload.require(
                    namenode.rename(
                        directory + fileName(first + 2 + i),
                        directory + fileName(first + 2 + i) + "-renamed"));
                Workload.require(
                    namenode.rename(
                        directory + fileName(first + 4 + i),
                        directory + "-out" + fileName(first + 4 + i)));
              }
              Workload.require(
                  namenode.rename(
                      directory + "-out" + fileName(first + 4), directory + fileName(first + 4)));
            })
        .seconds();
  }

  static String fileName(int number) {
    return "/f" + Strings.padStart(Integer.toString(number), 8, '0');
  }
}
