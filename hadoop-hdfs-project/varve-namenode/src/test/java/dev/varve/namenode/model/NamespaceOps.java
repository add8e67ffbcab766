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
final class NamespaceOps {
  private final ModelState state;
  private final Random random;
  private int clients;

  NamespaceOps(ModelState state) {
    this.state = state;
    this.random = state.random;
  }

  void mkdir() throws IOException {
    ModelInode parent = state.pick(node -> node.isDirectory);
    String name = state.randomName();
    if (parent != null && !parent.children.containsKey(name)) {
      state.log("mkdir %s", parent.childPath(name));
      files().mkdirs(parent.childPath(name), new FsPermission((short) 0750), false);
      add(parent, name, true).attributes.put(ModelComparator.MODE, (short) 0750);
    }
  }

  void create() throws IOException {
    ModelInode parent = state.pick(node -> node.isDirectory);
    String name = state.randomName();
    ModelInode old = parent == null ? null : parent.children.get(name);
    if (parent == null || (old != null && (old.isDirectory || old.hasSnapshotsWithin()))) {
      return;
    }
    state.log("create %s", parent.childPath(name));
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
    ModelInode file = add(parent, name, false);
    file.id = status.getFileId();
    file.attributes.putAll(
        Map.of(ModelComparator.MODE, (short) 0640, ModelComparator.REPLICATION, (short) 2));
    state.writers.add(new ModelWriter(state.cluster, state.contents, file, client, null));
    write(state.writers.get(state.writers.size() - 1));
  }

  void append() throws IOException {
    ModelInode file = state.pick(node -> !node.isDirectory && !state.isOpen(node));
    if (file != null) {
      state.log("append %s", file.path());
      String client = "client" + clients++;
      EnumSetWritable<CreateFlag> flags =
          random.nextInt(8) == 0
              ? flags(CreateFlag.APPEND, CreateFlag.NEW_BLOCK)
              : flags(CreateFlag.APPEND);
      LocatedBlock last = files().append(file.path(), client, flags).getLastBlock();
      state.writers.add(new ModelWriter(state.cluster, state.contents, file, client, last));
      write(state.writers.get(state.writers.size() - 1));
    }
  }

  void continueWriting() throws IOException {
    ModelWriter writer = state.pick(state.writers);
    if (writer != null) {
      write(writer);
    }
  }

  void recoverLease() throws IOException {
    ModelWriter writer = state.pick(state.writers);
    if (writer != null) {
      state.log("recover %s", writer.file.path());
      writer.abandonFile();
      state.writers.remove(writer);
      touch(writer.file);
    }
  }

  void truncate() throws IOException {
    ModelInode file = state.pick(node -> !node.content.isEmpty() && !state.isOpen(node));
    if (file != null) {
      int length = random.nextInt(file.content.length());
      state.log("truncate %s %d", file.path(), length);
      assertThat(files().truncate(file.path(), length, "truncator")).isTrue();
      file.content = file.content.substring(0, length);
      touch(file);
    }
  }

  void chmod() throws IOException {
    ModelInode node = state.pick(any -> true);
    if (node != null) {
      short mode = (short) random.nextInt(0777);
      state.log("chmod %o %s", mode, node.path());
      files().setPermission(node.path(), new FsPermission(mode));
      node.attributes.put(ModelComparator.MODE, mode);
    }
  }

  void setReplication() throws IOException {
    ModelInode file = state.pick(node -> !node.isDirectory);
    if (file != null) {
      short replication = (short) (1 + random.nextInt(3));
      state.log("setrep %d %s", replication, file.path());
      assertThat(files().setReplication(file.path(), replication)).isTrue();
      file.attributes.put(ModelComparator.REPLICATION, replication);
    }
  }

  void rename() throws IOException {
    // Moving a directory into or out of a directory with a quota would wait for a rollback inside
    // it.
    ModelInode node =
        state.pick(any -> any.parent != null && !(state.hasQuotas && state.isAboveRollback(any)));
    ModelInode parent =
        node == null ? null : state.pick(any -> any.isDirectory && !any.isWithin(node));
    String name = state.randomName();
    ModelInode old = parent == null ? null : parent.children.get(name);
    if (parent == null || (old != null && (old == node || old == state.restoring))) {
      return;
    }
    String from = node.path();
    String to = parent.childPath(name);
    state.log("rename %s %s", from, to);
    if (old != null
        && (old.isDirectory != node.isDirectory
            || !old.children.isEmpty()
            || old.hasSnapshotsWithin())) {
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
    ModelInode node = state.pick(any -> any.parent != null);
    if (node == null) {
      return;
    }
    state.log("delete %s", node.path());
    if (node.hasSnapshotsWithin()) {
      assertThatThrownBy(() -> files().delete(node.path(), true))
          .isInstanceOf(SnapshotException.class);
    } else {
      assertThat(files().delete(node.path(), true)).isTrue();
      remove(node);
    }
  }

  void close(ModelWriter writer) throws IOException {
    state.log("close %s", writer.file.path());
    writer.close();
    state.writers.remove(writer);
    touch(writer.file);
  }

  private void write(ModelWriter writer) throws IOException {
    String bytes =
        random
            .ints(random.nextInt(12), 'a', 'z' + 1)
            .mapToObj(Character::toString)
            .collect(Collectors.joining());
    state.log("write %s %s", writer.file.path(), bytes);
    writer.write(bytes);
    int ending = random.nextInt(6);
    if (ending == 0) {
      state.log("sync %s", writer.file.path());
      writer.sync();
    } else if (ending > 1) {
      close(writer);
    }
  }

  private static ModelInode add(ModelInode parent, String name, boolean isDirectory) {
    ModelInode node = new ModelInode(isDirectory);
    parent.attach(name, node);
    touch(parent);
    return node;
  }

  private void remove(ModelInode node) {
    state.dropWritersWithin(node);
    touch(node.parent);
    node.detach();
  }

  static void touch(ModelInode node) {
    node.attributes.remove(ModelComparator.TIME);
  }

  private static EnumSetWritable<CreateFlag> flags(CreateFlag first, CreateFlag... more) {
    return new EnumSetWritable<>(EnumSet.of(first, more));
  }

  private ClientProtocol files() {
    return state.cluster.files();
  }
}
