package dev.varve.namenode.inode;

import static java.nio.charset.StandardCharsets.UTF_8;

import dev.varve.namenode.inode.rows.Inode;
import org.apache.hadoop.fs.permission.FsPermission;

/** Helpers for an inode's name and permission. */
public final class Inodes {
  /** A name is part of keys, so no setting can allow a longer one. */
  public static final int MAX_NAME_BYTES = 1_024;

  private Inodes() {}

  public static FsPermission permission(Inode inode) {
    return new FsPermission((short) inode.getMode());
  }

  /** Whether an inode or a snapshot could have the name under any settings. */
  public static boolean fitsInKey(String name) {
    return name.length() <= MAX_NAME_BYTES / 3 || name.getBytes(UTF_8).length <= MAX_NAME_BYTES;
  }
}
