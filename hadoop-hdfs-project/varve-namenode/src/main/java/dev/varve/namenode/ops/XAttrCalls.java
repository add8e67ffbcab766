package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;
import static org.apache.hadoop.hdfs.server.common.HdfsServerConstants.SECURITY_XATTR_UNREADABLE_BY_SUPERUSER;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.ExtendedAttribute;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.XAttrStorage;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import java.io.IOException;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.LinkedHashSet;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.XAttr.NameSpace;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.XAttrNotFoundException;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;

/** The calls that read and change extended attributes. */
public final class XAttrCalls {
  private final CallRunner callRunner;
  private final boolean enabled;
  private final long maxSize;
  private final int maxPerInode;

  public XAttrCalls(Configuration conf, CallRunner callRunner) {
    this.callRunner = callRunner;
    this.enabled =
        conf.getBoolean(
            DFSConfigKeys.DFS_NAMENODE_XATTRS_ENABLED_KEY,
            DFSConfigKeys.DFS_NAMENODE_XATTRS_ENABLED_DEFAULT);
    this.maxSize =
        conf.getLongBytes(
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_DEFAULT);
    this.maxPerInode =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTRS_PER_INODE_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTRS_PER_INODE_DEFAULT);
    checkArgument(
        maxSize > 0 && maxSize <= DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_HARD_LIMIT,
        "%s must be from 1 to %s",
        DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_KEY,
        DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_HARD_LIMIT);
    checkArgument(
        maxPerInode >= 0,
        "%s must not be negative",
        DFSConfigKeys.DFS_NAMENODE_MAX_XATTRS_PER_INODE_KEY);
  }

  public void setXAttr(String src, XAttr xattr, EnumSet<XAttrSetFlag> flags) throws IOException {
    checkEnabled();
    checkSize(xattr);
    String name = XAttrHelper.getPrefixedName(xattr);
    ExtendedAttribute.Builder row = ExtendedAttribute.newBuilder().setName(name);
    if (xattr.getValue() != null && xattr.getValue().length > 0) {
      row.setValue(ByteString.copyFrom(xattr.getValue()));
    }
    callRunner.writeAtMostOnce(
        Call.of("setXAttr", "set XAttr on", src),
        namespace -> {
          ResolvedInode node = lockForChange(namespace, src, xattr);
          ExtendedAttribute before = XAttrStorage.read(node, name);
          XAttrSetFlag.validate(xattr.getName(), before != null, flags);
          if (before == null) {
            checkXAttrLimit(node, xattr);
          }
          if (name.equals(SECURITY_XATTR_UNREADABLE_BY_SUPERUSER) && !node.isFile()) {
            throw new IOException("Can only set '" + name + "' on a file.");
          }
          XAttrStorage.write(namespace, node, name, before, row.build());
        });
  }

  public void removeXAttr(String src, XAttr xattr) throws IOException {
    checkEnabled();
    String name = XAttrHelper.getPrefixedName(xattr);
    callRunner.writeAtMostOnce(
        Call.of("removeXAttr", "remove XAttr entry on", src),
        namespace -> {
          ResolvedInode node = lockForChange(namespace, src, xattr);
          // To Apache HDFS, a directory's storage policy is one of its attributes.
          boolean hasAny =
              node.inode().getXattrCount() > 0
                  || (node.isDirectory() && node.inode().getStoragePolicy() != 0);
          if (hasAny && name.equals(SECURITY_XATTR_UNREADABLE_BY_SUPERUSER)) {
            throw new AccessControlException("The xattr '" + name + "' can not be deleted.");
          }
          ExtendedAttribute before = XAttrStorage.read(node, name);
          if (before == null) {
            throw new IOException("No matching attributes found for remove operation");
          }
          XAttrStorage.write(namespace, node, name, before, null);
        });
  }

  /** If no attribute is named, returns all that the caller may see. */
  public List<XAttr> getXAttrs(String src, @Nullable List<XAttr> named) throws IOException {
    return read(Call.of("getXAttrs", src), requireNonNullElse(named, List.of()));
  }

  public List<XAttr> listXAttrs(String src) throws IOException {
    return read(Call.of("listXAttrs", src), List.of());
  }

  /** Denies a superuser a file that has {@code security.hdfs.unreadable.by.superuser} set. */
  static void checkUnreadableBySuperuser(Caller caller, ResolvedInode file) throws IOException {
    if (caller.isSuperuser()
        && XAttrStorage.read(file, SECURITY_XATTR_UNREADABLE_BY_SUPERUSER) != null) {
      throw new AccessControlException(
          "Access is denied for %s since the superuser is not allowed to perform this operation."
              .formatted(caller.user()));
    }
  }

  private List<XAttr> read(Call call, List<XAttr> named) throws IOException {
    checkEnabled();
    return callRunner.read(
        call,
        reader -> {
          HdfsPath path = HdfsPath.parse(call.path());
          for (XAttr xattr : named) {
            checkPermissionForApi(reader.caller(), path, xattr);
          }
          ResolvedInode node =
              reader
                  .resolve(call.path(), ResolveMode.FOLLOW_LINK)
                  .existingInode(InodesInPath.CANNOT_FIND);
          reader.permissions().check(node, RequiredAccess.onInode(FsAction.READ));
          if (named.isEmpty()) {
            return XAttrStorage.readAll(node).stream()
                .map(XAttrCalls::toXAttr)
                .filter(xattr -> isVisible(reader.caller(), path, xattr))
                .toList();
          }
          List<XAttr> found = new ArrayList<>();
          for (String name :
              new LinkedHashSet<>(Lists.transform(named, XAttrHelper::getPrefixedName))) {
            ExtendedAttribute row = XAttrStorage.read(node, name);
            if (row == null) {
              throw new XAttrNotFoundException();
            }
            found.add(toXAttr(row));
          }
          return found;
        });
  }

  private static ResolvedInode lockForChange(NamespaceWriter namespace, String src, XAttr xattr)
      throws IOException {
    checkPermissionForApi(namespace.caller(), HdfsPath.parse(src), xattr);
    ResolvedInode node =
        namespace.lock().path(src, ResolveMode.FOLLOW_LINK).existingInode(InodesInPath.CANNOT_FIND);
    if (xattr.getNameSpace() == NameSpace.USER) {
      boolean isSticky = node.isDirectory() && Inodes.permission(node.inode()).getStickyBit();
      namespace
          .permissions()
          .check(node, isSticky ? RequiredAccess.OWNER : RequiredAccess.onInode(FsAction.WRITE));
    }
    return node;
  }

  private static void checkPermissionForApi(Caller caller, HdfsPath path, XAttr xattr)
      throws AccessControlException {
    String name = XAttrHelper.getPrefixedName(xattr);
    if (!isVisible(caller, path, xattr)) {
      throw new AccessControlException("User doesn't have permission for xattr: " + name);
    }
    if (xattr.getNameSpace() == NameSpace.SECURITY && xattr.getValue() != null) {
      throw new AccessControlException(
          "Attempt to set a value for '" + name + "'. Values are not allowed for this xattr.");
    }
  }

  private static boolean isVisible(Caller caller, HdfsPath path, XAttr xattr) {
    return switch (xattr.getNameSpace()) {
      case USER -> true;
      case TRUSTED -> caller.isSuperuser();
      case RAW -> ReservedPaths.isRaw(path);
      case SECURITY ->
          XAttrHelper.getPrefixedName(xattr).equals(SECURITY_XATTR_UNREADABLE_BY_SUPERUSER);
      case SYSTEM -> false;
    };
  }

  private void checkXAttrLimit(ResolvedInode node, XAttr added) throws IOException {
    int count = node.inode().getXattrCount();
    if (count >= XAttrStorage.MAX_PER_INODE) {
      throw limitExceeded(XAttrStorage.MAX_PER_INODE);
    }
    if (count >= maxPerInode
        && countsTowardsLimit(added)
        && XAttrStorage.readAll(node).stream()
                .map(XAttrCalls::toXAttr)
                .filter(XAttrCalls::countsTowardsLimit)
                .count()
            >= maxPerInode) {
      throw limitExceeded(maxPerInode);
    }
  }

  private static boolean countsTowardsLimit(XAttr xattr) {
    return xattr.getNameSpace() == NameSpace.USER || xattr.getNameSpace() == NameSpace.TRUSTED;
  }

  private static IOException limitExceeded(int limit) {
    return new IOException("Cannot add additional XAttr to inode, would exceed limit of " + limit);
  }

  private void checkSize(XAttr xattr) {
    if (xattr.getName().isEmpty()) {
      throw new HadoopIllegalArgumentException("XAttr name cannot be empty.");
    }
    int size =
        xattr.getName().getBytes(UTF_8).length
            + (xattr.getValue() == null ? 0 : xattr.getValue().length);
    if (size > maxSize) {
      throw new HadoopIllegalArgumentException(
          "The XAttr is too big. The maximum combined size of the name and value is "
              + maxSize
              + ", but the total size is "
              + size);
    }
  }

  private void checkEnabled() throws IOException {
    if (!enabled) {
      throw new IOException(
          "The XAttr operation has been rejected.  Support for XAttrs has been disabled by setting "
              + DFSConfigKeys.DFS_NAMENODE_XATTRS_ENABLED_KEY
              + " to false.");
    }
  }

  private static XAttr toXAttr(ExtendedAttribute row) {
    return XAttrHelper.buildXAttr(
        row.getName(), row.hasValue() ? row.getValue().toByteArray() : null);
  }
}
