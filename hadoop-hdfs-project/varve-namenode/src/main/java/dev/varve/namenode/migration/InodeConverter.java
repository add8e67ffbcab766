package dev.varve.namenode.migration;

import com.google.protobuf.ByteString;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import dev.varve.namenode.migration.rows.BlockList;
import dev.varve.namenode.migration.rows.InodeVersion;
import dev.varve.namenode.namespace.Acl;
import java.util.List;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.permission.PermissionStatus;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.proto.HdfsProtos.BlockProto;
import org.apache.hadoop.hdfs.server.blockmanagement.BlockStoragePolicySuite;
import org.apache.hadoop.hdfs.server.namenode.FSImageFormatPBINode.Loader;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection.INodeDirectory;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection.INodeFile;
import org.apache.hadoop.hdfs.server.namenode.QuotaByStorageTypeEntry;
import org.apache.hadoop.hdfs.server.namenode.SerialNumberManager.StringTable;

/** Converts the fsimage's inodes to {@link InodeVersion} rows. */
record InodeConverter(StringTable strings) {
  /** Apache keeps a directory's storage policy in this attribute. */
  private static final String POLICY_XATTR =
      XAttrHelper.getPrefixedName(BlockStoragePolicySuite.buildXAttr((byte) 0));

  InodeVersion convert(INodeSection.INode inode) {
    return switch (inode.getType()) {
      case DIRECTORY -> convert(inode.getId(), inode.getDirectory());
      case FILE -> {
        INodeFile file = inode.getFile();
        yield convert(inode.getId(), file).toBuilder()
            .setBlocks(convertBlocks(file.getBlocksList()))
            .setLength(file.getBlocksList().stream().mapToLong(BlockProto::getNumBytes).sum())
            .setOpen(file.hasFileUC())
            .build();
      }
      case SYMLINK ->
          InodeVersion.newBuilder()
              .setAttributes(
                  attributes(inode.getId(), InodeType.SYMLINK, inode.getSymlink().getPermission())
                      .setModificationTime(inode.getSymlink().getModificationTime())
                      .setAccessTime(inode.getSymlink().getAccessTime())
                      .setSymlinkTarget(inode.getSymlink().getTarget().toStringUtf8()))
              .build();
    };
  }

  /** Converts only a file's attributes, and not its blocks or length. */
  InodeVersion convert(long id, INodeFile file) {
    Inode.Builder inode =
        attributes(id, InodeType.FILE, file.getPermission())
            .setModificationTime(file.getModificationTime())
            .setAccessTime(file.getAccessTime())
            .setReplication(file.getReplication())
            .setBlockSize(file.getPreferredBlockSize())
            .setStoragePolicy(file.getStoragePolicyID());
    return withAclAndXAttrs(inode, file.getAcl(), file.getXAttrs())
        .setErasureCoded(file.hasErasureCodingPolicyID())
        .build();
  }

  InodeVersion convert(long id, INodeDirectory directory) {
    Inode.Builder inode =
        attributes(id, InodeType.DIRECTORY, directory.getPermission())
            .setModificationTime(directory.getModificationTime());
    // Apache gives / a namespace quota of Long.MAX_VALUE, which means no quota.
    if (directory.getNsQuota() >= 0 && directory.getNsQuota() != Long.MAX_VALUE) {
      inode.getQuotaBuilder().setNames(directory.getNsQuota());
    }
    if (directory.getDsQuota() >= 0) {
      inode.getQuotaBuilder().setSpace(directory.getDsQuota());
    }
    for (QuotaByStorageTypeEntry quota :
        Loader.loadQuotaByStorageTypeEntries(directory.getTypeQuotas())) {
      if (quota.getQuota() >= 0) {
        inode.getQuotaBuilder().putTypes(quota.getStorageType().name(), quota.getQuota());
      }
    }
    return withAclAndXAttrs(inode, directory.getAcl(), directory.getXAttrs()).build();
  }

  static BlockList convertBlocks(List<BlockProto> blocks) {
    BlockList.Builder list = BlockList.newBuilder();
    blocks.forEach(
        block ->
            list.addBlocksBuilder()
                .setId(block.getBlockId())
                .setStamp(block.getGenStamp())
                .setLength(block.getNumBytes()));
    return list.build();
  }

  private Inode.Builder attributes(long id, InodeType type, long permission) {
    PermissionStatus status = Loader.loadPermission(permission, strings);
    return Inode.newBuilder()
        .setId(id)
        .setType(type)
        .setMode(status.getPermission().toShort())
        .setOwner(status.getUserName())
        .setGroup(status.getGroupName());
  }

  private InodeVersion.Builder withAclAndXAttrs(
      Inode.Builder inode,
      INodeSection.AclFeatureProto acl,
      INodeSection.XAttrFeatureProto xattrs) {
    InodeVersion.Builder version = InodeVersion.newBuilder();
    for (XAttr xattr : Loader.loadXAttrs(xattrs, strings)) {
      String name = XAttrHelper.getPrefixedName(xattr);
      if (name.equals(POLICY_XATTR)) {
        inode.setStoragePolicy(xattr.getValue()[0]);
      } else {
        version.addXattrsBuilder().setName(name).setValue(ByteString.copyFrom(xattr.getValue()));
      }
    }
    return version.setAttributes(
        Acl.storeExtendedEntries(inode, Loader.loadAclEntries(acl, strings))
            .setXattrCount(version.getXattrsCount()));
  }
}
