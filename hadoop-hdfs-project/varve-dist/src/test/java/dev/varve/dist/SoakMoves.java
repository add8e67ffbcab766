package dev.varve.dist;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.protobuf.ByteString;
import dev.varve.client.RollbackOption;
import dev.varve.client.SnapshotAdmin;
import dev.varve.dal.Await;
import java.io.OutputStream;
import java.util.EnumSet;
import java.util.List;
import java.util.Random;
import java.util.concurrent.Callable;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.client.HdfsDataOutputStream;
import org.apache.hadoop.io.IOUtils;

/**
 * Makes random changes to one directory, each of which is valid in the state that its {@link
 * Ledger} expects.
 */
final class SoakMoves {
  private static final int BLOCK_SIZE = 4096;
  private static final int MAX_PATHS = 16;
  private static final int MAX_SNAPSHOTS = 4;

  /** Few, so that a name often passes from one inode to another. */
  private static final int NAMES = 5;

  private final DistributedFileSystem fs;
  private final SnapshotAdmin admin;
  private final Ledger ledger;
  private final Random random;

  SoakMoves(DistributedFileSystem fs, SnapshotAdmin admin, Ledger ledger, Random random) {
    this.fs = fs;
    this.admin = admin;
    this.ledger = ledger;
    this.random = random;
  }

  void play() throws Exception {
    List<String> files = ledger.live().paths(path -> !isDirectory(path));
    List<String> movable = ledger.live().paths(path -> !Ledger.ROOTS.contains(path));
    if (files.isEmpty()) {
      create();
    } else if (movable.size() > MAX_PATHS) {
      delete(pick(movable));
    } else if (ledger.snapshots().isEmpty()) {
      snapshot();
    } else if (ledger.snapshots().size() > MAX_SNAPSHOTS) {
      deleteSnapshot(pick(ledger.snapshots()));
    } else {
      switch (random.nextInt(16)) {
        case 0, 1 -> create();
        case 2, 3, 4 -> append(pick(files));
        case 5, 6 -> truncate(pick(files));
        case 7 -> mkdir();
        case 8, 9 -> rename(pick(movable));
        case 10 -> delete(pick(movable));
        case 11 -> snapshot();
        case 12 -> cloneSnapshot(pick(ledger.snapshots()));
        case 13 -> rollBack(pick(ledger.snapshots()));
        case 14 -> ledger.check(fs, pick(ledger.snapshots()));
        default -> ledger.check(fs, "");
      }
    }
  }

  private void create() throws Exception {
    String file = somePath(false);
    write(
        "create",
        file,
        ByteString.EMPTY,
        () -> fs.createFile(ledger.path(file)).overwrite(true).blockSize(BLOCK_SIZE).build());
  }

  private void append(String file) throws Exception {
    write("append", file, bytes(file), () -> fs.append(ledger.path(file)));
  }

  private void write(String how, String file, ByteString start, Callable<FSDataOutputStream> opener)
      throws Exception {
    AtomicReference<FSDataOutputStream> stream = new AtomicReference<>();
    try {
      ledger.writing(
          file,
          () -> {
            ledger.change(how + " " + file, withFile(file, start), () -> stream.set(opener.call()));
            fill(file, (HdfsDataOutputStream) stream.get());
          });
    } finally {
      IOUtils.closeStream(stream.get());
    }
  }

  private void fill(String file, HdfsDataOutputStream out) throws Exception {
    Ledger.Call sync = () -> out.hsync(EnumSet.of(HdfsDataOutputStream.SyncFlag.UPDATE_LENGTH));
    if (random.nextInt(4) == 0) {
      grow(file, out, "sync", sync);
      snapshot();
    }
    if (random.nextInt(12) == 0) {
      grow(file, out, "hsync", out::hsync);
      ledger.change("recover " + file, ledger.all(), () -> recoverLease(fs, ledger.path(file)));
    } else {
      grow(file, out, "close", out::close);
    }
  }

  /** Takes a file from its writer, and waits until it is closed. */
  static void recoverLease(DistributedFileSystem fs, org.apache.hadoop.fs.Path file)
      throws Exception {
    if (!fs.recoverLease(file)) {
      Await.until(file + " is recovered", () -> fs.isFileClosed(file));
    }
  }

  private void grow(String file, OutputStream out, String how, Ledger.Call end) throws Exception {
    byte[] more = new byte[1 + random.nextInt(BLOCK_SIZE)];
    random.nextBytes(more);
    ByteString grown = bytes(file).concat(ByteString.copyFrom(more));
    ledger.change(
        "%s %s at %d".formatted(how, file, grown.size()),
        withFile(file, grown),
        () -> {
          out.write(more);
          end.run();
        });
  }

  private void truncate(String file) throws Exception {
    int length = random.nextInt(bytes(file).size() + 1);
    ledger.change(
        "truncate " + file + " to " + length,
        withFile(file, bytes(file).substring(0, length)),
        () -> assertThat(fs.truncate(ledger.path(file), length)).as("truncated").isTrue());
  }

  private void mkdir() throws Exception {
    String directory = somePath(true);
    ledger.change(
        "mkdir " + directory,
        ledger.all().with(directory, Tree.EMPTY_DIRECTORY),
        () -> fs.mkdirs(ledger.path(directory)));
  }

  private void rename(String from) throws Exception {
    String to = somePath(isDirectory(from));
    if (!to.startsWith(from) && !(isDirectory(to) && exists(to))) {
      ledger.change(
          "rename " + from + " to " + to,
          ledger.all().without(from).with(to, ledger.all().at(from)),
          () -> fs.rename(ledger.path(from), ledger.path(to), Options.Rename.OVERWRITE));
    }
  }

  private void delete(String path) throws Exception {
    ledger.change(
        "delete " + path,
        ledger.all().without(path),
        () -> assertThat(fs.delete(ledger.path(path), true)).as("deleted").isTrue());
  }

  private void snapshot() throws Exception {
    String root = pick(Ledger.ROOTS);
    String name = "s" + ledger.changes();
    String snapshot = root + Ledger.SNAPSHOTS + name + "/";
    ledger.change(
        "take " + snapshot,
        ledger.all().with(snapshot, ledger.live().at(root)),
        () -> fs.createSnapshot(ledger.path(root), name));
  }

  private void deleteSnapshot(String snapshot) throws Exception {
    ledger.change(
        "delete " + snapshot,
        ledger.all().without(snapshot),
        () -> fs.deleteSnapshot(ledger.path(rootOf(snapshot)), nameOf(snapshot)));
  }

  private void cloneSnapshot(String snapshot) throws Exception {
    String to = somePath(true);
    if (!exists(to)) {
      ledger.change(
          "clone " + snapshot + " to " + to,
          ledger.all().with(to, ledger.all().at(snapshot)),
          () ->
              admin
                  .startClone(ledger.path(rootOf(snapshot)), nameOf(snapshot), ledger.path(to))
                  .await());
    }
  }

  private void rollBack(String snapshot) throws Exception {
    String root = rootOf(snapshot);
    Tree untouched =
        ledger.all().only(path -> path.contains(Ledger.SNAPSHOTS) || !path.startsWith(root));
    ledger.change(
        "roll back to " + snapshot,
        untouched.with(root, ledger.all().at(snapshot)),
        () ->
            admin
                .startRollback(ledger.path(root), nameOf(snapshot), RollbackOption.NO_BACKUP)
                .await());
  }

  private String somePath(boolean directory) {
    return pick(ledger.live().paths(SoakMoves::isDirectory))
        + (directory ? "dir%d/" : "file%d").formatted(random.nextInt(NAMES));
  }

  private Tree withFile(String file, ByteString bytes) {
    return ledger.all().with(file, Tree.leaf(bytes));
  }

  private ByteString bytes(String file) {
    return ledger.all().entries().get(file);
  }

  private boolean exists(String path) {
    return ledger.all().entries().containsKey(path);
  }

  private String pick(List<String> choices) {
    return choices.get(random.nextInt(choices.size()));
  }

  private String nameOf(String snapshot) {
    return ledger.path(snapshot).getName();
  }

  private static String rootOf(String snapshot) {
    return snapshot.substring(0, snapshot.indexOf(Ledger.SNAPSHOTS));
  }

  private static boolean isDirectory(String path) {
    return path.isEmpty() || path.endsWith("/");
  }
}
