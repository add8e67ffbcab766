package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.collect.Iterables;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import java.util.concurrent.Callable;
import java.util.function.Predicate;
import java.util.stream.Collectors;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IOUtils;

/**
 * Runs a random sequence of operations and crashes on a disk and its clones, and compares them with
 * byte arrays. The arrays model a window of the disk, placed so that it straddles index blocks at
 * every level.
 */
final class RandomHistory {
  private static final int WINDOW = 300 * KB + 77;
  private static final int MAX_DISKS = 4;

  private static final class Model {
    final Path path;
    final Map<String, byte[]> snapshots = new LinkedHashMap<>();

    /**
     * The contents that a crash may leave: each state since the last flush, ending with the current
     * one.
     */
    final List<byte[]> states = new ArrayList<>();

    Model(Path path, byte[] contents) {
      this.path = path;
      states.add(contents);
    }

    byte[] current() {
      return Iterables.getLast(states);
    }

    void markDurable(byte[] contents) {
      states.clear();
      states.add(contents);
    }
  }

  private record Reader(Disk disk, Model of, byte[] contents) {}

  private final long seed;
  private final Random random;
  private final Callable<FileSystem> clients;
  private final Path home;
  private final long base;
  private final List<Model> models = new ArrayList<>();
  private final List<Reader> readers = new ArrayList<>();
  private FileSystem observer;
  private CrashingFileSystem process;
  private Disks disks;
  private Model model;
  private Disk disk;
  private int names;
  private int crashes;

  RandomHistory(long seed, Callable<FileSystem> clients) {
    this.seed = seed;
    this.random = new Random(seed);
    this.clients = clients;
    this.home = new Path("/history" + seed);
    this.base = pick(List.of(0L, 0L, (1L << 28) - WINDOW / 2, (64L << 40) - WINDOW));
  }

  /** Returns how many crashes there were. */
  int run(int steps) throws Exception {
    try (FileSystem fs = clients.call()) {
      observer = fs;
      startProcess();
      model = new Model(new Path(home, "disk"), new byte[WINDOW]);
      models.add(model);
      disks.create(
          model.path, base + WINDOW, KB << random.nextInt(4), 64 * KB << random.nextInt(3));
      for (int step = 0; step < steps; step++) {
        try {
          step();
        } catch (IOException e) {
          if (!process.hasCrashed()) {
            throw e;
          }
          crash();
        }
      }
      crash();
      checkAllAndFreeAll();
      return crashes;
    } catch (Exception | AssertionError e) {
      throw new AssertionError("The history with -Dseed=" + seed + " failed", e);
    }
  }

  private void step() throws Exception {
    if (disk == null) {
      open();
    }
    int choice = random.nextInt(100);
    int offset = random.nextInt(WINDOW) & (random.nextBoolean() ? -1 : -4096);
    int length =
        Math.min(
            WINDOW - offset, pick(List.of(4096, random.nextInt(5000), random.nextInt(WINDOW / 2))));
    if (choice < 45) {
      byte[] bytes = DiskTestUtil.randomBytes(random.nextLong(), length);
      change(offset, bytes);
      DiskTestUtil.write(disk, base + offset, bytes);
    } else if (choice < 52) {
      change(offset, new byte[length]);
      disk.trim(base + offset, length);
    } else if (choice < 53) {
      change(0, new byte[WINDOW]);
      disk.trim(0, disk.size());
    } else if (choice < 65) {
      checkRange(offset, length);
    } else if (choice < 73) {
      disk.flush();
      model.markDurable(model.current());
    } else if (choice < 78) {
      String name = "s" + names++;
      model.snapshots.put(name, model.current());
      disk.snapshot(name);
      model.markDurable(model.current());
    } else if (choice < 83) {
      disk.clean();
      model.markDurable(model.current());
    } else if (choice < 86) {
      process.crashAfter(random.nextInt(60));
    } else if (choice < 87) {
      takeOver();
    } else if (choice < 89) {
      switchDisk();
    } else if (!model.snapshots.isEmpty()) {
      useSnapshot(pick(List.copyOf(model.snapshots.keySet())));
    }
  }

  private void useSnapshot(String name) throws Exception {
    byte[] contents = model.snapshots.get(name);
    switch (random.nextInt(7)) {
      case 0 -> {
        close();
        model.states.add(contents);
        disks.rollback(model.path, name);
        model.markDurable(contents);
      }
      case 1 -> {
        if (models.size() < MAX_DISKS) {
          close();
          Path path = new Path(home, pick(List.of("", "other/")) + "clone" + names++);
          disks.cloneSnapshot(model.path, name, path);
          models.add(new Model(path, contents));
        }
      }
      case 2 ->
          readers.add(
              new Reader(new Disks(observer).openSnapshot(model.path, name), model, contents));
      case 3 -> closeReaders(reader -> random.nextBoolean());
      default -> {
        model.snapshots.remove(name);
        ((WritableDisk) disk).deleteSnapshot(name);
      }
    }
  }

  private void change(int offset, byte[] bytes) {
    byte[] next = model.current().clone();
    System.arraycopy(bytes, 0, next, offset, bytes.length);
    model.states.add(next);
  }

  private void checkRange(int offset, int length) throws IOException {
    assertSameBytes(
        DiskTestUtil.read(disk, base + offset, length),
        Arrays.copyOfRange(model.current(), offset, offset + length));
    for (int at = offset; at < offset + length; ) {
      Extent extent = disk.extentAt(base + at, offset + length - at);
      int end = at + (int) extent.length();
      if (extent.hole()) {
        assertSameBytes(Arrays.copyOfRange(model.current(), at, end), new byte[end - at]);
      }
      at = end;
    }
  }

  /**
   * Switches to another disk, and sometimes removes the current one, through the API or by deleting
   * its directory.
   */
  private void switchDisk() throws IOException {
    close();
    Model old = model;
    boolean remove = models.size() > 1 && random.nextInt(3) == 0;
    if (remove) {
      closeReaders(reader -> reader.of == old);
      models.remove(old);
    }
    model = pick(models);
    if (remove && random.nextBoolean()) {
      observer.delete(old.path, true);
    } else if (remove) {
      disks.delete(old.path, DiskOption.FORCE);
    }
  }

  /**
   * Opens the disk by force while the old writer is alive, and checks that the old one is fenced.
   */
  private void takeOver() throws Exception {
    Disk old = disk;
    CrashingFileSystem oldProcess = process;
    disk = null;
    startProcess();
    open();
    byte[] scribble = DiskTestUtil.randomBytes(1, WINDOW);
    assertThatThrownBy(
            () -> {
              DiskTestUtil.write(old, base, scribble);
              old.flush();
            })
        .isInstanceOf(IOException.class);
    assertThatThrownBy(old::clean).isInstanceOf(IOException.class);
    assertThatThrownBy(old::close).isInstanceOf(IOException.class);
    oldProcess.abort();
  }

  private void open() throws IOException {
    disk = disks.open(model.path, DiskOption.FORCE);
    byte[] found = DiskTestUtil.read(disk, base, WINDOW);
    assertThat(model.states.stream().anyMatch(state -> Arrays.equals(state, found)))
        .as("%s has a state that it had since its last flush", model.path)
        .isTrue();
    model.markDurable(found);
  }

  private void close() throws IOException {
    Disk closing = disk;
    disk = null;
    closing.close();
    model.markDurable(model.current());
  }

  private void crash() throws Exception {
    crashes++;
    process.crashAfter(0);
    IOUtils.closeStream(disk);
    disk = null;
    process.abort();
    startProcess();
    // Only the newest snapshot can have been under way.
    Set<String> stored = snapshotNames(model);
    model
        .snapshots
        .keySet()
        .removeIf(name -> name.equals("s" + (names - 1)) && !stored.contains(name));
    if (random.nextInt(3) == 0) {
      process.crashAfter(random.nextInt(25));
    }
  }

  private void startProcess() throws Exception {
    process = new CrashingFileSystem(clients.call(), random.nextLong());
    process.getConf().set(DiskSettings.INDEX_CACHE_KEY, "64k");
    disks = new Disks(process);
  }

  private void checkAllAndFreeAll() throws IOException {
    closeReaders(reader -> true);
    process.abort();
    disks = new Disks(observer);
    for (Model each : models) {
      model = each;
      open();
      disk.clean();
      for (var snapshot : model.snapshots.entrySet()) {
        try (Disk frozen = disks.openSnapshot(model.path, snapshot.getKey())) {
          assertSameBytes(DiskTestUtil.read(frozen, base, WINDOW), snapshot.getValue());
        }
      }
      checkRange(0, WINDOW);
      for (String name : snapshotNames(model)) {
        ((WritableDisk) disk).deleteSnapshot(name);
      }
      disk.trim(0, disk.size());
      disk.clean();
      assertThat(disk.stat().storedBytes() + disk.stat().sharedBytes()).as("bytes left").isZero();
      close();
    }
  }

  private void closeReaders(Predicate<Reader> which) throws IOException {
    for (Reader reader : List.copyOf(readers)) {
      if (which.test(reader)) {
        assertSameBytes(DiskTestUtil.read(reader.disk, base, WINDOW), reader.contents);
        reader.disk.close();
        readers.remove(reader);
      }
    }
  }

  private Set<String> snapshotNames(Model of) throws IOException {
    return new Disks(observer)
        .stat(of.path).snapshots().stream().map(DiskSnapshot::name).collect(Collectors.toSet());
  }

  private <T> T pick(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }
}
