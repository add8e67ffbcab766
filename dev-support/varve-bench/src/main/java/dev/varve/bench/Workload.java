package dev.varve.bench;

import java.io.IOException;
import java.util.EnumSet;
import java.util.List;
import java.util.stream.Stream;
import org.apache.hadoop.crypto.CryptoProtocolVersion;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.io.EnumSetWritable;

/**
 * The calls whose rates are measured. The writes of a round build on one another, in the order
 * listed.
 */
final class Workload {
  static final int DIRECTORIES = 64;
  static final int FILES_PER_DIRECTORY = 16;

  /** A kind of call. */
  record Kind(String name, boolean writes, LoadGenerator.Operation operation) {
    int calls(int reads) {
      return writes ? reads / 2 : reads;
    }
  }

  /** Writes a file of one byte. */
  interface FileWriter {
    void write(String path) throws IOException;
  }

  private static final EnumSetWritable<CreateFlag> CREATE =
      new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE));
  private static final String CLIENT = "bench";

  private final String top;

  /** A round that writes beneath the given directory. */
  Workload(String top) {
    this.top = top;
  }

  /** Makes the files that are read: each has one block, and lies five names deep. */
  static void prepareReads(FileWriter writer) throws IOException {
    for (int i = 0; i < DIRECTORIES * FILES_PER_DIRECTORY; i++) {
      writer.write(file(i));
    }
  }

  void prepareWrites(ClientProtocol namenode) throws IOException {
    for (int i = 0; i < DIRECTORIES; i++) {
      mkdirs(namenode, spread(i));
    }
    mkdirs(namenode, top + "/one");
  }

  List<Kind> reads() {
    return List.of(
        new Kind("stat", false, Workload::stat),
        new Kind("open", false, Workload::open),
        new Kind("list 16 entries", false, Workload::list));
  }

  List<Kind> writes() {
    return List.of(
        new Kind("mkdir", true, (namenode, n) -> mkdirs(namenode, spread(n) + "/d" + n)),
        new Kind(
            "create and close, spread out",
            true,
            (namenode, n) -> create(namenode, spread(n) + "/f" + n)),
        new Kind(
            "create and close, in one directory",
            true,
            (namenode, n) -> create(namenode, top + "/one/f" + n)),
        new Kind(
            "rename",
            true,
            (namenode, n) ->
                require(namenode.rename(spread(n) + "/f" + n, spread(n + 1) + "/g" + n))),
        new Kind(
            "delete",
            true,
            (namenode, n) -> require(namenode.delete(spread(n + 1) + "/g" + n, false))));
  }

  /**
   * A mix that is 95% reads. Its renames, deletes and permission changes use the files that an
   * earlier write made in one directory, each at most once.
   */
  Kind spotifyMix() {
    return new Kind(
        "Spotify mix",
        false,
        (namenode, n) -> {
          int share = (int) (n * 7_919L % 10_000);
          String own = top + "/one/f" + n / 2;
          if (share < 6_900) {
            open(namenode, n);
          } else if (share < 8_600) {
            stat(namenode, n);
          } else if (share < 9_500) {
            list(namenode, n);
          } else if (share < 9_770) {
            create(namenode, spread(n) + "/m" + n);
          } else if (share < 9_900) {
            require(namenode.rename(own, spread(n) + "/m" + n));
          } else if (share < 9_975) {
            require(namenode.delete(own, false));
          } else {
            namenode.setPermission(own, new FsPermission((short) 0600));
          }
        });
  }

  List<Kind> all() {
    return Stream.of(reads(), writes(), List.of(spotifyMix())).flatMap(List::stream).toList();
  }

  static void mkdirs(ClientProtocol namenode, String path) throws IOException {
    require(namenode.mkdirs(path, FsPermission.getDirDefault(), true));
  }

  static void create(ClientProtocol namenode, String path) throws IOException {
    HdfsFileStatus file =
        namenode.create(
            path,
            FsPermission.getFileDefault(),
            CLIENT,
            CREATE,
            true,
            (short) 1,
            128 << 20,
            CryptoProtocolVersion.supported(),
            null,
            null);
    require(namenode.complete(path, CLIENT, null, file.getFileId()));
  }

  static void require(boolean answer) throws IOException {
    if (!answer) {
      throw new IOException("A call gave the wrong answer");
    }
  }

  private static void stat(ClientProtocol namenode, int n) throws IOException {
    require(namenode.getFileInfo(file(n)).getLen() == 1);
  }

  private static void open(ClientProtocol namenode, int n) throws IOException {
    require(namenode.getBlockLocations(file(n), 0, 1 << 30).get(0).getLocations().length == 1);
  }

  private static void list(ClientProtocol namenode, int n) throws IOException {
    require(
        namenode
                .getListing(directory(n), HdfsFileStatus.EMPTY_NAME, false)
                .getPartialListing()
                .length
            == FILES_PER_DIRECTORY);
  }

  private static String directory(int n) {
    return "/user/bench/read/d" + n % DIRECTORIES;
  }

  private static String file(int n) {
    return directory(n) + "/f" + n / DIRECTORIES % FILES_PER_DIRECTORY;
  }

  private String spread(int n) {
    return top + "/d" + n % DIRECTORIES;
  }
}
