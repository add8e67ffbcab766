package dev.varve.namenode.namespace;

import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.InodeType;
import org.apache.hadoop.fs.permission.FsPermission;

/** Makes the rows of new inodes, and reads what is packed in them. */
public final class Inodes {
  private Inodes() {}

  /** An inode as the caller would create it in the directory. */
  public static Inode.Builder childOf(
      Node parent, InodeType type, Caller caller, FsPermission permission) {
    return Inode.newBuilder()
        .setType(type)
        .setOwner(caller.user())
        .setGroup(parent.inode().getGroup())
        .setMode(permission.toShort());
  }

  public static FsPermission permission(Inode inode) {
    return new FsPermission((short) inode.getMode());
  }
}
