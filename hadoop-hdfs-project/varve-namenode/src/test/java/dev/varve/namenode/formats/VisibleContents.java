package dev.varve.namenode.formats;

import dev.varve.client.SnapshotInfo;
import dev.varve.client.protocol.Page;
import dev.varve.namenode.SimulatedCluster;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;

/**
 * Lists all that users see of a file system. Archives hold these lines, so their format is fixed.
 */
final class VisibleContents {
  private final SimulatedCluster cluster;
  private final ClientProtocol files;
  private final List<String> lines = new ArrayList<>();

  private VisibleContents(SimulatedCluster cluster) {
    this.cluster = cluster;
    this.files = cluster.files();
  }

  static List<String> of(SimulatedCluster cluster) throws IOException {
    VisibleContents visibleContents = new VisibleContents(cluster);
    visibleContents.addTree("");
    for (SnapshotInfo snapshot : snapshots(cluster)) {
      visibleContents.add(
          snapshot.path(),
          snapshot.id(),
          snapshot.creationTime(),
          snapshot.holds(),
          snapshot.scheduled(),
          snapshot.exclusiveBytes(),
          snapshot.rootSchedule().map(schedule -> schedule.period() + "*" + schedule.keep()));
      visibleContents.addTree(snapshot.path().toString());
    }
    return visibleContents.lines;
  }

  static List<SnapshotInfo> snapshots(SimulatedCluster cluster) throws IOException {
    Page<SnapshotInfo> page = cluster.snapshots().list(null, new byte[0]);
    List<SnapshotInfo> all = new ArrayList<>(page.items());
    while (!page.isLast()) {
      page = cluster.snapshots().list(null, page.cursor());
      all.addAll(page.items());
    }
    return all;
  }

  private void addTree(String directory) throws IOException {
    for (HdfsFileStatus status : cluster.list(directory + "/")) {
      String path = directory + "/" + status.getLocalName();
      add(
          path,
          status.getOwner(),
          status.getGroup(),
          status.getPermission(),
          status.getModificationTime(),
          status.getAccessTime(),
          status.getStoragePolicy());
      if (status.isSymlink()) {
        add(path, "links to", files.getLinkTarget(path));
        continue;
      }
      files.getAclStatus(path).getEntries().forEach(rule -> add(path, rule.toStringStable()));
      for (XAttr named : files.listXAttrs(path)) {
        byte[] value = files.getXAttrs(path, List.of(named)).get(0).getValue();
        add(path, named.getNameSpace(), named.getName(), Arrays.toString(value));
      }
      if (status.isDirectory()) {
        addQuota(path);
        addTree(path);
      } else {
        addBlocks(path, status);
      }
    }
  }

  private void addQuota(String path) throws IOException {
    if (!path.contains("/.snapshot/")) {
      QuotaUsage usage = files.getQuotaUsage(path);
      add(
          path,
          usage.getFileAndDirectoryCount(),
          usage.getQuota(),
          usage.getSpaceConsumed(),
          usage.getSpaceQuota(),
          usage.getTypeQuota(StorageType.SSD));
    }
  }

  private void addBlocks(String path, HdfsFileStatus file) throws IOException {
    LocatedBlocks blocks = files.getBlockLocations(path, 0, Long.MAX_VALUE);
    add(
        path,
        file.getLen(),
        file.getReplication(),
        file.getBlockSize(),
        blocks.isUnderConstruction() ? "open" : "closed");
    for (LocatedBlock block : blocks.getLocatedBlocks()) {
      add(
          path,
          block.getStartOffset(),
          block.getBlock().getBlockId(),
          block.getBlockSize(),
          cluster.dataNodes().canRead(block) ? "readable" : "lost");
    }
  }

  private void add(Object... words) {
    lines.add(Stream.of(words).map(String::valueOf).collect(Collectors.joining(" ")));
  }
}
