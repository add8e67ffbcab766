package dev.varve.namenode.namespace;

import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeType;
import org.apache.hadoop.fs.permission.FsAction;
import org.jspecify.annotations.Nullable;

/**
 * What an operation requires of its caller on one path. {@link PermissionChecker} evaluates it. The
 * first six components are the arguments of Apache's {@code AccessControlEnforcer.checkPermission},
 * and a null access requires nothing. Every value also requires execute permission on each
 * directory above the path's last name.
 *
 * @param checkOwner whether the caller must own the inode
 * @param ancestorAccess to the last inode that exists above the path's last name
 * @param parentAccess to the inode's parent. If it includes write, the sticky bit applies too
 * @param access to the inode itself
 * @param subAccess to each directory of the subtree, its top included. If it includes write, the
 *     sticky bits of those directories apply too
 * @param ignoreEmptyDir whether empty directories are exempt from {@code subAccess}
 * @param subFileAccess to each file and symbolic link of the subtree
 * @param superuserDenial if not null, only a superuser passes, even if permissions are switched
 *     off, and other callers get this message
 */
public record RequiredAccess(
    boolean checkOwner,
    @Nullable FsAction ancestorAccess,
    @Nullable FsAction parentAccess,
    @Nullable FsAction access,
    @Nullable FsAction subAccess,
    boolean ignoreEmptyDir,
    @Nullable FsAction subFileAccess,
    @Nullable String superuserDenial) {
  /** Requires only that the caller can reach the path. */
  public static final RequiredAccess TRAVERSE = of(false, null, null, null);

  public static final RequiredAccess OWNER = of(true, null, null, null);

  /** What it takes to delete a subtree, or to move it to the trash. */
  public static final RequiredAccess DELETE =
      onParent(FsAction.WRITE).andNonEmptyDirectories(FsAction.ALL);

  public static RequiredAccess onAncestor(FsAction action) {
    return of(false, action, null, null);
  }

  public static RequiredAccess onParent(FsAction action) {
    return of(false, null, action, null);
  }

  public static RequiredAccess onInode(FsAction action) {
    return of(false, null, null, action);
  }

  public RequiredAccess andInode(FsAction action) {
    return new RequiredAccess(
        checkOwner,
        ancestorAccess,
        parentAccess,
        action,
        subAccess,
        ignoreEmptyDir,
        subFileAccess,
        superuserDenial);
  }

  /** Also requires access to every directory of the subtree. */
  public RequiredAccess andDirectories(FsAction action) {
    return withSubtree(action, false, subFileAccess);
  }

  /** Also requires access to every directory of the subtree that has children. */
  public RequiredAccess andNonEmptyDirectories(FsAction action) {
    return withSubtree(action, true, subFileAccess);
  }

  /** Also requires access to every file and symbolic link of the subtree. */
  public RequiredAccess andFiles(FsAction action) {
    return withSubtree(subAccess, ignoreEmptyDir, action);
  }

  /** Also requires a superuser, even if permissions are switched off. */
  public RequiredAccess andSuperuser(String denial) {
    return new RequiredAccess(
        checkOwner,
        ancestorAccess,
        parentAccess,
        access,
        subAccess,
        ignoreEmptyDir,
        subFileAccess,
        denial);
  }

  boolean coversSubtree() {
    return subAccess != null || subFileAccess != null;
  }

  /** The access that is required to one inode of the subtree. */
  @Nullable FsAction inSubtree(Inode inode) {
    return inode.getType() == InodeType.DIRECTORY ? subAccess : subFileAccess;
  }

  private RequiredAccess withSubtree(
      @Nullable FsAction directories, boolean ignoreEmpty, @Nullable FsAction files) {
    return new RequiredAccess(
        checkOwner,
        ancestorAccess,
        parentAccess,
        access,
        directories,
        ignoreEmpty,
        files,
        superuserDenial);
  }

  private static RequiredAccess of(
      boolean owner,
      @Nullable FsAction ancestor,
      @Nullable FsAction parent,
      @Nullable FsAction inode) {
    return new RequiredAccess(owner, ancestor, parent, inode, null, false, null, null);
  }
}
