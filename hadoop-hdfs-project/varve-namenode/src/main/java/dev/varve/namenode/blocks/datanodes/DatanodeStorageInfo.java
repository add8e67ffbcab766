package dev.varve.namenode.blocks.datanodes;

import java.util.List;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;

/** One storage of one DataNode, identified by its index in the DataNode's row. */
public record DatanodeStorageInfo(DatanodeDescriptor node, int storageIndex) {
  public String storageId() {
    return node.row().getVolumes(storageIndex).getId();
  }

  public StorageType type() {
    return StorageType.valueOf(node.row().getVolumes(storageIndex).getType());
  }

  public long remaining() {
    return node.row().getVolumes(storageIndex).getRemaining();
  }

  public String rack() {
    return node.rack();
  }

  public static DatanodeInfo[] toDatanodeInfos(List<DatanodeStorageInfo> storages) {
    return storages.stream().map(storage -> storage.node().info()).toArray(DatanodeInfo[]::new);
  }

  public static String[] toStorageIds(List<DatanodeStorageInfo> storages) {
    return storages.stream().map(DatanodeStorageInfo::storageId).toArray(String[]::new);
  }

  public static StorageType[] toStorageTypes(List<DatanodeStorageInfo> storages) {
    return storages.stream().map(DatanodeStorageInfo::type).toArray(StorageType[]::new);
  }
}
