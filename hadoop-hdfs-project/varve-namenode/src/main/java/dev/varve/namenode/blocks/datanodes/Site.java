package dev.varve.namenode.blocks.datanodes;

import java.util.List;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;

/** One storage of one DataNode, identified by its index in the DataNode's row. */
public record Site(KnownNode node, int volume) {
  public String storageId() {
    return node.row().getVolumes(volume).getId();
  }

  public StorageType type() {
    return StorageType.valueOf(node.row().getVolumes(volume).getType());
  }

  public long remaining() {
    return node.row().getVolumes(volume).getRemaining();
  }

  public String rack() {
    return node.rack();
  }

  public static DatanodeInfo[] infos(List<Site> sites) {
    return sites.stream().map(site -> site.node().info()).toArray(DatanodeInfo[]::new);
  }

  public static String[] storageIds(List<Site> sites) {
    return sites.stream().map(Site::storageId).toArray(String[]::new);
  }

  public static StorageType[] types(List<Site> sites) {
    return sites.stream().map(Site::type).toArray(StorageType[]::new);
  }
}
