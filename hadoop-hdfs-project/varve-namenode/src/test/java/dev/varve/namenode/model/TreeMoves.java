package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.io.IOException;
import java.util.EnumSet;
import java.util.Map;
import java.util.Random;
import java.util.stream.Collectors;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.Options;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.io.EnumSetWritable;

/**
 * The random operations on files and directories. Each does nothing if it finds nothing to work on.
 */
final class TreeMoves {
  private final World world;
  private final Random random;
  private int clients;

  TreeMoves(World world) {
    this.world = world;
    this.random = world.random;
  }

  void mkdir() throws IOException {
    ModelNode parent = world.pick(node -> node.isDirectory);
    String name = world.name();
    if (parent != null && !parent.children.containsKey(name)) {
      world.tell("mkdir %s", parent.childPath(name));
      files().mkdirs(parent.childPath(name), new FsPermission((short) 0750), false);
      add(parent, name, true).attributes.put(Comparison.MODE, (short) 0750);
    }
  }

  void create() throws IOException {
    ModelNode parent = world.pick(node -> node.isDirectory);
    String name = world.name();
    ModelNode old = parent == null ? null : parent.children.get(name);
    if (parent == null || (old != null && (old.isDirectory || old.holdsSnapshots()))) {
      return;
    }
    world.tell("create %s", parent.childPath(name));
    String client = "client" + clients++;
    HdfsFileStatus status =
        files()
            .create(
                parent.childPath(name),
                new FsPermission((short) 0640),
                client,
                flags(CreateFlag.CREATE, CreateFlag.OVERWRITE),
                false,
                (short) 2,
                ModelWriter.BLOCK_SIZE,
                null,
                null,
                null);
    if (old != null) {
      remove(old);
    }
    ModelNode file = add(parent, name, false);
    file.id = status.getFileId();
    file.attributes.putAll(
        Map.of(Comparison.MODE, (short) 0640, Comparison.REPLICATION, (short) 2));
    world.writers.add(new ModelWriter(world.rig, world.contents, file, client, null));
    write(world.writers.get(world.writers.size() - 1));
  }

  void append() throws IOException {
    ModelNode file = world.pick(node -> !node.isDirectory && !world.isOpen(node));
    if (file != null) {
      world.tell("append %s", file.path());
      String client = "client" + clients++;
      EnumSetWritable<CreateFlag> flags =
          random.nextInt(8) == 0
              ? flags(CreateFlag.APPEND, CreateFlag.NEW_BLOCK)
              : flags(CreateFlag.APPEND);
      LocatedBlock last = files().append(file.path(), client, flags).getLastBlock();
      world.writers.add(new ModelWriter(world.rig, world.contents, file, client, last));
      write(world.writers.get(world.writers.size() - 1));
    }
  }

  void writeOn() throws IOException {
    ModelWriter writer = world.pick(world.writers);
    if (writer != null) {
      write(writer);
    }
  }

  void recoverLease() throws IOException {
    ModelWriter writer = world.pick(world.writers);
    if (writer != null) {
      world.tell("recover %s", writer.file.path());
      writer.vanish();
      world.writers.remove(writer);
      touch(writer.file);
    }
  }

  void truncate() throws IOException {
    ModelNode file = world.pick(node -> !node.content.isEmpty() && !world.isOpen(node));
    if (file != null) {
      int length = random.nextInt(file.content.length());
      world.tell("truncate %s %d", file.path(), length);
      assertThat(files().truncate(file.path(), length, "truncator")).isTrue();
      file.content = file.content.substring(0, length);
      touch(file);
    }
  }

  void chmod() throws IOException {
    ModelNode node = world.pick(any -> true);
    if (node != null) {
      short mode = (short) random.nextInt(0777);
      world.tell("chmod %o %s", mode, node.path());
      files().setPermission(node.path(), new FsPermission(mode));
      node.attributes.put(Comparison.MODE, mode);
    }
  }

  void setReplication() throws IOException {
    ModelNode file = world.pick(node -> !node.isDirectory);
    if (file != null) {
      short replication = (short) (1 + random.nextInt(3));
      world.tell("setrep %d %s", replication, file.path());
      assertThat(files().setReplication(file.path(), replication)).isTrue();
      file.attributes.put(Comparison.REPLICATION, replication);
    }
  }

  void rename() throws IOException {
    // What crosses a quota's border waits for the jobs within it.
    ModelNode node =
        world.pick(any -> any.parent != null && !(world.hasQuotas && world.isAboveRollback(any)));
    ModelNode parent =
        node == null ? null : world.pick(any -> any.isDirectory && !any.isWithin(node));
    String name = world.name();
    ModelNode old = parent == null ? null : parent.children.get(name);
    if (parent == null || (old != null && (old == node || old == world.restoring))) {
      return;
    }
    String from = node.path();
    String to = parent.childPath(name);
    world.tell("rename %s %s", from, to);
    if (old != null
        && (old.isDirectory != node.isDirectory
            || !old.children.isEmpty()
            || old.holdsSnapshots())) {
      assertThatThrownBy(() -> files().rename2(from, to, Options.Rename.OVERWRITE))
          .isInstanceOf(IOException.class);
      return;
    }
    if (old == null && random.nextBoolean()) {
      assertThat(files().rename(from, to)).isTrue();
    } else {
      files().rename2(from, to, Options.Rename.OVERWRITE);
    }
    if (old != null) {
      remove(old);
    }
    touch(node.parent);
    node.detach();
    parent.attach(name, node);
    touch(parent);
  }

  void delete() throws IOException {
    ModelNode node = world.pick(any -> any.parent != null);
    if (node == null) {
      return;
    }
    world.tell("delete %s", node.path());
    if (node.holdsSnapshots()) {
      assertThatThrownBy(() -> files().delete(node.path(), true))
          .isInstanceOf(SnapshotException.class);
    } else {
      assertThat(files().delete(node.path(), true)).isTrue();
      remove(node);
    }
  }

  void close(ModelWriter writer) throws IOException {
    world.tell("close %s", writer.file.path());
    writer.close();
    world.writers.remove(writer);
    touch(writer.file);
  }

  private void write(ModelWriter writer) throws IOException {
    String bytes =
        random
            .ints(random.nextInt(12), 'a', 'z' + 1)
            .mapToObj(Character::toString)
            .collect(Collectors.joining());
    world.tell("write %s %s", writer.file.path(), bytes);
    writer.write(bytes);
    int ending = random.nextInt(6);
    if (ending == 0) {
      world.tell("sync %s", writer.file.path());
      writer.sync();
    } else if (ending > 1) {
      close(writer);
    }
  }

  private static ModelNode add(ModelNode parent, String name, boolean isDirectory) {
    ModelNode node = new ModelNode(isDirectory);
    parent.attach(name, node);
    touch(parent);
    return node;
  }

  private void remove(ModelNode node) {
    world.dismissWritersWithin(node);
    touch(node.parent);
    node.detach();
  }

  static void touch(ModelNode node) {
    node.attributes.remove(Comparison.TIME);
  }

  private static EnumSetWritable<CreateFlag> flags(CreateFlag first, CreateFlag... more) {
    return new EnumSetWritable<>(EnumSet.of(first, more));
  }

  private ClientProtocol files() {
    return world.rig.files();
  }
}
