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
 * DirectoryModel} expects.
 */
final class SoakOperations {
  private static final int BLOCK_SIZE = 4096;
  private static final int MAX_PATHS = 16;
  private static final int MAX_SNAPSHOTS = 4;

  /** Few, so that a name often passes from one inode to another. */
  private static final int NAMES = 5;

  private final DistributedFileSystem fs;
  private final SnapshotAdmin admin;
  private final DirectoryModel model;
  private final Random random;

  SoakOperations(
      DistributedFileSystem fs, SnapshotAdmin admin, DirectoryModel model, Random random) {
    this.fs = fs;
    this.admin = admin;
    this.model = model;
    this.random = random;
  }

  void runNext() throws Exception {
    List<String> files = model.live().paths(path -> !isDirectory(path));
    List<String> movable = model.live().paths(path -> !DirectoryModel.ROOTS.contains(path));
    if (files.isEmpty()) {
      create();
    } else if (movable.size() > MAX_PATHS) {
      delete(pick(movable));
    } else if (model.snapshots().isEmpty()) {
      snapshot();
    } else if (model.snapshots().size() > MAX_SNAPSHOTS) {
      deleteSnapshot(pick(model.snapshots()));
    } else {
      switch (random.nextInt(16)) {
        case 0, 1 -> create();
        case 2, 3, 4 -> append(pick(files));
        case 5, 6 -> truncate(pick(files));
        case 7 -> mkdir();
        case 8, 9 -> rename(pick(movable));
        case 10 -> delete(pick(movable));
        case 11 -> snapshot();
        case 12 -> cloneSnapshot(pick(model.snapshots()));
        case 13 -> rollBack(pick(model.snapshots()));
        case 14 -> model.check(fs, pick(model.snapshots()));
        default -> model.check(fs, "");
      }
    }
  }

  private void create() throws Exception {
    String file = somePath(false);
    write(
        "create",
        file,
        ByteString.EMPTY,
        () -> fs.createFile(model.path(file)).overwrite(true).blockSize(BLOCK_SIZE).build());
  }

  private void append(String file) throws Exception {
    write("append", file, bytes(file), () -> fs.append(model.path(file)));
  }

  private void write(String how, String file, ByteString start, Callable<FSDataOutputStream> opener)
      throws Exception {
    AtomicReference<FSDataOutputStream> stream = new AtomicReference<>();
    try {
      model.writing(
          file,
          () -> {
            model.change(how + " " + file, withFile(file, start), () -> stream.set(opener.call()));
            fill(file, (HdfsDataOutputStream) stream.get());
          });
    } finally {
      IOUtils.closeStream(stream.get());
    }
  }

  private void fill(String file, HdfsDataOutputStream out) throws Exception {
    DirectoryModel.Call sync =
        () -> out.hsync(EnumSet.of(HdfsDataOutputStream.SyncFlag.UPDATE_LENGTH));
    if (random.nextInt(4) == 0) {
      writeMore(file, out, "sync", sync);
      snapshot();
    }
    if (random.nextInt(12) == 0) {
      writeMore(file, out, "hsync", out::hsync);
      model.change("recover " + file, model.all(), () -> recoverLease(fs, model.path(file)));
    } else {
      writeMore(file, out, "close", out::close);
    }
  }

  /** Takes a file from its writer, and waits until it is closed. */
  static void recoverLease(DistributedFileSystem fs, org.apache.hadoop.fs.Path file)
      throws Exception {
    if (!fs.recoverLease(file)) {
      Await.until(file + " is recovered", () -> fs.isFileClosed(file));
    }
  }

  private void writeMore(String file, OutputStream out, String how, DirectoryModel.Call end)
      throws Exception {
    byte[] more = new byte[1 + random.nextInt(BLOCK_SIZE)];
    random.nextBytes(more);
    ByteString grown = bytes(file).concat(ByteString.copyFrom(more));
    model.change(
        "%s %s at %d".formatted(how, file, grown.size()),
        withFile(file, grown),
        () -> {
          out.write(more);
          end.run();
        });
  }

  private void truncate(String file) throws Exception {
    int length = random.nextInt(bytes(file).size() + 1);
    model.change(
        "truncate " + file + " to " + length,
        withFile(file, bytes(file).substring(0, length)),
        () -> assertThat(fs.truncate(model.path(file), length)).as("truncated").isTrue());
  }

  private void mkdir() throws Exception {
    String directory = somePath(true);
    model.change(
        "mkdir " + directory,
        model.all().with(directory, TreeContents.EMPTY_DIRECTORY),
        () -> fs.mkdirs(model.path(directory)));
  }

  private void rename(String from) throws Exception {
    String to = somePath(isDirectory(from));
    if (!to.startsWith(from) && !(isDirectory(to) && exists(to))) {
      model.change(
          "rename " + from + " to " + to,
          model.all().without(from).with(to, model.all().at(from)),
          () -> fs.rename(model.path(from), model.path(to), Options.Rename.OVERWRITE));
    }
  }

  private void delete(String path) throws Exception {
    model.change(
        "delete " + path,
        model.all().without(path),
        () -> assertThat(fs.delete(model.path(path), true)).as("deleted").isTrue());
  }

  private void snapshot() throws Exception {
    String root = pick(DirectoryModel.ROOTS);
    String name = "s" + model.changes();
    String snapshot = root + DirectoryModel.SNAPSHOTS + name + "/";
    model.change(
        "take " + snapshot,
        model.all().with(snapshot, model.live().at(root)),
        () -> fs.createSnapshot(model.path(root), name));
  }

  private void deleteSnapshot(String snapshot) throws Exception {
    model.change(
        "delete " + snapshot,
        model.all().without(snapshot),
        () -> fs.deleteSnapshot(model.path(rootOf(snapshot)), nameOf(snapshot)));
  }

  private void cloneSnapshot(String snapshot) throws Exception {
    String to = somePath(true);
    if (!exists(to)) {
      model.change(
          "clone " + snapshot + " to " + to,
          model.all().with(to, model.all().at(snapshot)),
          () ->
              admin
                  .startClone(model.path(rootOf(snapshot)), nameOf(snapshot), model.path(to))
                  .await());
    }
  }

  private void rollBack(String snapshot) throws Exception {
    String root = rootOf(snapshot);
    TreeContents untouched =
        model.all().only(path -> path.contains(DirectoryModel.SNAPSHOTS) || !path.startsWith(root));
    model.change(
        "roll back to " + snapshot,
        untouched.with(root, model.all().at(snapshot)),
        () ->
            admin
                .startRollback(model.path(root), nameOf(snapshot), RollbackOption.NO_BACKUP)
                .await());
  }

  private String somePath(boolean directory) {
    return pick(model.live().paths(SoakOperations::isDirectory))
        + (directory ? "dir%d/" : "file%d").formatted(random.nextInt(NAMES));
  }

  private TreeContents withFile(String file, ByteString bytes) {
    return model.all().with(file, TreeContents.leaf(bytes));
  }

  private ByteString bytes(String file) {
    return model.all().entries().get(file);
  }

  private boolean exists(String path) {
    return model.all().entries().containsKey(path);
  }

  private String pick(List<String> choices) {
    return choices.get(random.nextInt(choices.size()));
  }

  private String nameOf(String snapshot) {
    return model.path(snapshot).getName();
  }

  private static String rootOf(String snapshot) {
    return snapshot.substring(0, snapshot.indexOf(DirectoryModel.SNAPSHOTS));
  }

  private static boolean isDirectory(String path) {
    return path.isEmpty() || path.endsWith("/");
  }
}
