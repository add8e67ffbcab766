package dev.varve.namenode.model;

import java.util.List;
import java.util.Map;
import java.util.NavigableMap;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.stream.Stream;

/** An inode of the naive model, in which a snapshot is a deep copy. */
final class ModelInode {
  /** The id of an inode that the model has not seen in the real file system yet. */
  static final long UNKNOWN = 0;

  final boolean isDirectory;
  final NavigableMap<String, ModelInode> children = new TreeMap<>();
  final NavigableMap<String, ModelInode> snapshots = new TreeMap<>();

  /** Whatever snapshots keep and rollbacks restore, by name. */
  final Map<String, Object> attributes = new TreeMap<>();

  long id = UNKNOWN;
  String content = "";
  ModelInode parent;
  String name = "";

  ModelInode(boolean isDirectory) {
    this.isDirectory = isDirectory;
  }

  String path() {
    return parent == null ? "/" : parent.childPath(name);
  }

  String childPath(String child) {
    return (parent == null ? "" : path()) + "/" + child;
  }

  void attach(String childName, ModelInode child) {
    child.parent = this;
    child.name = childName;
    children.put(childName, child);
  }

  void detach() {
    parent.children.remove(name);
    parent = null;
  }

  boolean isWithin(ModelInode ancestor) {
    return this == ancestor || (parent != null && parent.isWithin(ancestor));
  }

  /** Itself and all beneath it. */
  Stream<ModelInode> subtree() {
    return Stream.concat(Stream.of(this), children.values().stream().flatMap(ModelInode::subtree));
  }

  boolean hasSnapshotsWithin() {
    return subtree().anyMatch(node -> !node.snapshots.isEmpty());
  }

  /**
   * A deep copy without snapshots. The inodes that are to be new, and all beneath them, lose their
   * ids.
   */
  ModelInode copy(Predicate<ModelInode> isNew) {
    boolean fresh = isNew.test(this);
    ModelInode copy = new ModelInode(isDirectory);
    copy.id = fresh ? UNKNOWN : id;
    copy.content = content;
    copy.attributes.putAll(attributes);
    children.forEach(
        (childName, child) -> copy.attach(childName, child.copy(fresh ? any -> true : isNew)));
    return copy;
  }

  /** Takes the other's content, attributes and children, but keeps its location and snapshots. */
  void replaceWith(ModelInode other) {
    content = other.content;
    attributes.clear();
    attributes.putAll(other.attributes);
    List.copyOf(children.values()).forEach(ModelInode::detach);
    other.children.forEach(this::attach);
  }
}
