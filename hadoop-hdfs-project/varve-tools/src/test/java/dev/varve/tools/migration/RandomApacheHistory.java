package dev.varve.tools.migration;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.dal.Await;
import java.io.IOException;
import java.io.OutputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;

/**
 * Runs random operations on an Apache cluster, to give it a history. Operations that it refuses are
 * skipped.
 */
final class RandomApacheHistory {
  static final List<String> ROOTS = List.of("/first", "/second");
  static final int BLOCK_SIZE = 1_024;

  private final DistributedFileSystem fs;
  private final Random random;
  private final List<Path> snapshots = new ArrayList<>();

  RandomApacheHistory(DistributedFileSystem fs, Random random) throws IOException {
    this.fs = fs;
    this.random = random;
    for (String top : List.of("/first", "/second", "/plain", "/allowed")) {
      fs.mkdirs(new Path(top));
      if (!top.equals("/plain")) {
        fs.allowSnapshot(new Path(top));
      }
    }
  }

  void run(int operations) throws Exception {
    for (int i = 0; i < operations; i++) {
      try {
        change(i);
      } catch (IOException refused) {
        System.out.println(
            "Apache refused: " + refused.getMessage().lines().findFirst().orElse(""));
      }
    }
  }

  private void change(int number) throws Exception {
    List<FileStatus> all = new ArrayList<>();
    for (String top : List.of("/first", "/second", "/plain")) {
      collect(fs.getFileStatus(new Path(top)), all);
    }
    Path directory = pick(all.stream().filter(FileStatus::isDirectory).toList()).getPath();
    Path fresh = new Path(directory, pick(List.of("a", "b", "ü", "d ")));
    FileStatus status = pick(all);
    Path any = status.getPath();
    boolean movable = any.depth() > 1;
    switch (random.nextInt(24)) {
      case 0, 1, 2 -> fs.mkdirs(fresh);
      case 3, 4, 5, 6 -> write(fs.create(fresh, true, 4_096, (short) 1, BLOCK_SIZE));
      case 7, 8 -> write(fs.append(any));
      case 9 -> truncate(any, random.nextInt((int) status.getLen() + 1));
      case 10, 11, 12 -> fs.rename(movable ? any : fresh, fresh);
      case 13 -> fs.delete(movable ? any : fresh, true);
      case 14, 15, 16 -> snapshots.add(fs.createSnapshot(new Path(pick(ROOTS)), "s" + number));
      case 17 -> deleteASnapshot();
      case 18 -> fs.setOwner(any, "user" + random.nextInt(3), "group" + random.nextInt(3));
      case 19 ->
          fs.modifyAclEntries(
              any,
              AclEntry.parseAclSpec(
                  (status.isDirectory() ? "default:group:staff:r-x," : "")
                      + "user:guest"
                      + number
                      + ":rw-",
                  true));
      case 20 ->
          fs.setXAttr(
              any, pick(List.of("user.a", "trusted.b")), ("value" + number).getBytes(UTF_8));
      case 21 -> setQuota(directory, number);
      case 22 -> fs.getClient().createSymlink("/target" + number, fresh.toUri().getPath(), false);
      default -> {
        fs.setPermission(any, new FsPermission((short) random.nextInt(01777)));
        fs.setReplication(any, (short) (1 + random.nextInt(2)));
        fs.setStoragePolicy(any, pick(List.of("HOT", "WARM")));
      }
    }
  }

  private void collect(FileStatus status, List<FileStatus> all) throws IOException {
    if (!status.isSymlink()) {
      all.add(status);
    }
    for (FileStatus child :
        status.isDirectory() ? fs.listStatus(status.getPath()) : new FileStatus[0]) {
      collect(child, all);
    }
  }

  private void write(OutputStream stream) throws IOException {
    try (stream) {
      byte[] bytes = new byte[random.nextInt(3 * BLOCK_SIZE)];
      random.nextBytes(bytes);
      stream.write(bytes);
    }
  }

  private void truncate(Path file, int length) throws Exception {
    fs.truncate(file, length);
    Await.until(file + " is truncated", () -> fs.isFileClosed(file));
  }

  private void deleteASnapshot() throws IOException {
    if (!snapshots.isEmpty()) {
      Path snapshot = snapshots.remove(random.nextInt(snapshots.size()));
      fs.deleteSnapshot(snapshot.getParent().getParent(), snapshot.getName());
    }
  }

  private void setQuota(Path directory, int number) throws IOException {
    fs.setQuota(directory, 10_000 + number, (1L << 40) + number);
    fs.setQuotaByStorageType(directory, StorageType.SSD, (1L << 30) + number);
  }

  private <T> T pick(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }
}
