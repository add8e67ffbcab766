package dev.varve.namenode.model;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.namespace.SubtreeFreezer;
import java.io.IOException;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;

/**
 * Compares the real file system with the model, and copies into the model the ids and times that it
 * cannot predict.
 */
final class ModelComparator {
  static final String MODE = "mode";
  static final String REPLICATION = "replication";

  /** Copied from the real inode if absent. An operation that should change the time removes it. */
  static final String TIME = "time";

  private final SimulatedCluster cluster;
  private final BlockContents contents;
  private final Set<Long> blocksSeen = new HashSet<>();

  /**
   * Whether a job has frozen any inode. An in-process read of a frozen file is served without a
   * copy of its block, so the file may end inside a checksum chunk of longer replicas.
   */
  private final boolean mayBeFrozen;

  ModelComparator(SimulatedCluster cluster, BlockContents contents) throws IOException {
    this.mayBeFrozen = cluster.countRows(SubtreeFreezer.TABLE) > 0;
    this.cluster = cluster;
    this.contents = contents;
  }

  /**
   * Compares the tree and every snapshot, and returns the blocks that any of them sees.
   *
   * @param restoring the root that is being rolled back, whose new ids are not final; or null
   */
  Set<Long> compare(ModelInode root, ModelInode restoring) throws IOException {
    compare(root, "/", restoring);
    for (ModelInode node : root.subtree().filter(any -> !any.snapshots.isEmpty()).toList()) {
      assertThat(
              cluster.list(node.childPath(".snapshot")).stream().map(HdfsFileStatus::getLocalName))
          .containsExactlyElementsOf(node.snapshots.keySet());
      for (Map.Entry<String, ModelInode> snapshot : node.snapshots.entrySet()) {
        compare(snapshot.getValue(), node.childPath(".snapshot/" + snapshot.getKey()), null);
      }
    }
    assertThat(root.subtree().map(node -> node.id).filter(id -> id != ModelInode.UNKNOWN))
        .doesNotHaveDuplicates();
    return blocksSeen;
  }

  private void compare(ModelInode node, String path, ModelInode restoring) throws IOException {
    HdfsFileStatus status = cluster.files().getFileInfo(path);
    assertThat(status).as(path).isNotNull();
    compare(node, path, status, restoring);
  }

  private void compare(ModelInode node, String path, HdfsFileStatus status, ModelInode restoring)
      throws IOException {
    if (node.id != ModelInode.UNKNOWN) {
      assertThat(status.getFileId()).as("id of %s", path).isEqualTo(node.id);
    } else if (restoring == null || !node.isWithin(restoring)) {
      node.id = status.getFileId();
    }
    node.attributes.putIfAbsent(TIME, status.getModificationTime());
    Map<String, Object> attributes = attributesOf(status);
    QuotaOps.readAttributes(cluster, node, path, attributes);
    if (node.isDirectory && path.matches(".*/\\.snapshot/[^/]+")) {
      // It shows when the snapshot was taken. Its own time is seen after a rollback or a clone.
      attributes.put(TIME, node.attributes.get(TIME));
    }
    attributes.putAll(AttributeOps.read(cluster.files(), path, status));
    assertThat(attributes).as("attributes of %s", path).isEqualTo(node.attributes);
    assertThat(status.isDirectory()).as("type of %s", path).isEqualTo(node.isDirectory);
    if (status.isSymlink()) {
      return;
    }
    if (!node.isDirectory) {
      LocatedBlocks located = cluster.files().getBlockLocations(path, 0, Long.MAX_VALUE);
      assertThat(contents.read(located)).as("content of %s", path).isEqualTo(node.content);
      assertThat(status.getLen()).as("length of %s", path).isEqualTo(node.content.length());
      for (LocatedBlock block : located.getLocatedBlocks()) {
        assertThat(cluster.dataNodes().canRead(block))
            .as("%s of %s can be read", block, path)
            .isTrue();
        blocksSeen.add(block.getBlock().getBlockId());
        boolean isGrowing =
            !located.isLastBlockComplete() && block.getStartOffset() == located.getFileLength();
        if (!path.contains("/.snapshot/")
            && !isGrowing
            && !mayBeFrozen
            && block.getBlockSize() % cluster.bytesPerChecksum() != 0) {
          assertThat(contents.length(block.getBlock().getBlockId()))
              .as("the replicas of %s, in which %s ends inside a chunk", block, path)
              .isEqualTo(block.getBlockSize());
        }
      }
      return;
    }
    List<HdfsFileStatus> children = cluster.list(path);
    assertThat(children.stream().map(HdfsFileStatus::getLocalName))
        .as("children of %s", path)
        .containsExactlyElementsOf(node.children.keySet());
    assertThat(status.getChildrenNum()).as("child count of %s", path).isEqualTo(children.size());
    for (HdfsFileStatus child : children) {
      compare(node.children.get(child.getLocalName()), child.getFullName(path), child, restoring);
    }
  }

  private static Map<String, Object> attributesOf(HdfsFileStatus status) {
    Map<String, Object> attributes = new TreeMap<>();
    attributes.put(MODE, status.getPermission().toShort());
    attributes.put(TIME, status.getModificationTime());
    if (!status.isDirectory()) {
      attributes.put(REPLICATION, status.getReplication());
    }
    return attributes;
  }
}
