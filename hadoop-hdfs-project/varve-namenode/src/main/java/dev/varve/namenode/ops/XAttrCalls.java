package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;
import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;
import static org.apache.hadoop.hdfs.server.common.HdfsServerConstants.SECURITY_XATTR_UNREADABLE_BY_SUPERUSER;

import com.google.common.collect.Lists;
import com.google.protobuf.ByteString;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Inodes;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.XAttrs;
import dev.varve.namenode.namespace.rows.ExtendedAttribute;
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
  private final Operations operations;
  private final boolean enabled;
  private final long largest;
  private final int mostPerInode;

  public XAttrCalls(Configuration conf, Operations operations) {
    this.operations = operations;
    this.enabled =
        conf.getBoolean(
            DFSConfigKeys.DFS_NAMENODE_XATTRS_ENABLED_KEY,
            DFSConfigKeys.DFS_NAMENODE_XATTRS_ENABLED_DEFAULT);
    this.largest =
        conf.getLongBytes(
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_DEFAULT);
    this.mostPerInode =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTRS_PER_INODE_KEY,
            DFSConfigKeys.DFS_NAMENODE_MAX_XATTRS_PER_INODE_DEFAULT);
    checkArgument(
        largest > 0 && largest <= DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_HARD_LIMIT,
        "%s must be from 1 to %s",
        DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_KEY,
        DFSConfigKeys.DFS_NAMENODE_MAX_XATTR_SIZE_HARD_LIMIT);
    checkArgument(
        mostPerInode >= 0,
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
    operations.once(
        Call.of("setXAttr", "set XAttr on", src),
        namespace -> {
          Node node = lockFor(namespace, src, xattr);
          ExtendedAttribute before = XAttrs.find(node, name);
          XAttrSetFlag.validate(xattr.getName(), before != null, flags);
          if (before == null) {
            checkRoom(node, xattr);
          }
          if (name.equals(SECURITY_XATTR_UNREADABLE_BY_SUPERUSER) && !node.isFile()) {
            throw new IOException("Can only set '" + name + "' on a file.");
          }
          XAttrs.write(namespace, node, name, before, row.build());
        });
  }

  public void removeXAttr(String src, XAttr xattr) throws IOException {
    checkEnabled();
    String name = XAttrHelper.getPrefixedName(xattr);
    operations.once(
        Call.of("removeXAttr", "remove XAttr entry on", src),
        namespace -> {
          Node node = lockFor(namespace, src, xattr);
          // To Apache HDFS, a directory's storage policy is one of its attributes.
          boolean hasAny =
              node.inode().getXattrCount() > 0
                  || (node.isDirectory() && node.inode().getStoragePolicy() != 0);
          if (hasAny && name.equals(SECURITY_XATTR_UNREADABLE_BY_SUPERUSER)) {
            throw new AccessControlException("The xattr '" + name + "' can not be deleted.");
          }
          ExtendedAttribute before = XAttrs.find(node, name);
          if (before == null) {
            throw new IOException("No matching attributes found for remove operation");
          }
          XAttrs.write(namespace, node, name, before, null);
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
  static void requireNotBarred(Caller caller, Node file) throws IOException {
    if (caller.isSuperuser() && XAttrs.find(file, SECURITY_XATTR_UNREADABLE_BY_SUPERUSER) != null) {
      throw new AccessControlException(
          "Access is denied for %s since the superuser is not allowed to perform this operation."
              .formatted(caller.user()));
    }
  }

  private List<XAttr> read(Call call, List<XAttr> named) throws IOException {
    checkEnabled();
    return operations.read(
        call,
        tree -> {
          HdfsPath path = HdfsPath.parse(call.path());
          for (XAttr xattr : named) {
            requireUsable(tree.caller(), path, xattr);
          }
          Node node = tree.look(call.path(), Intent.TARGET).existing(Lookup.CANNOT_FIND);
          tree.permissions().check(node, RequiredAccess.onInode(FsAction.READ));
          if (named.isEmpty()) {
            return XAttrs.all(node).stream()
                .map(XAttrCalls::xattrOf)
                .filter(xattr -> isVisible(tree.caller(), path, xattr))
                .toList();
          }
          List<XAttr> found = new ArrayList<>();
          for (String name :
              new LinkedHashSet<>(Lists.transform(named, XAttrHelper::getPrefixedName))) {
            ExtendedAttribute row = XAttrs.find(node, name);
            if (row == null) {
              throw new XAttrNotFoundException();
            }
            found.add(xattrOf(row));
          }
          return found;
        });
  }

  private static Node lockFor(Namespace namespace, String src, XAttr xattr) throws IOException {
    requireUsable(namespace.caller(), HdfsPath.parse(src), xattr);
    Node node = namespace.lock().path(src, Intent.TARGET).existing(Lookup.CANNOT_FIND);
    if (xattr.getNameSpace() == NameSpace.USER) {
      boolean isSticky = node.isDirectory() && Inodes.permission(node.inode()).getStickyBit();
      namespace
          .permissions()
          .check(node, isSticky ? RequiredAccess.OWNER : RequiredAccess.onInode(FsAction.WRITE));
    }
    return node;
  }

  private static void requireUsable(Caller caller, HdfsPath path, XAttr xattr)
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

  private void checkRoom(Node node, XAttr added) throws IOException {
    int count = node.inode().getXattrCount();
    if (count >= XAttrs.MOST) {
      throw noRoom(XAttrs.MOST);
    }
    if (count >= mostPerInode
        && isLimited(added)
        && XAttrs.all(node).stream().map(XAttrCalls::xattrOf).filter(XAttrCalls::isLimited).count()
            >= mostPerInode) {
      throw noRoom(mostPerInode);
    }
  }

  private static boolean isLimited(XAttr xattr) {
    return xattr.getNameSpace() == NameSpace.USER || xattr.getNameSpace() == NameSpace.TRUSTED;
  }

  private static IOException noRoom(int limit) {
    return new IOException("Cannot add additional XAttr to inode, would exceed limit of " + limit);
  }

  private void checkSize(XAttr xattr) {
    if (xattr.getName().isEmpty()) {
      throw new HadoopIllegalArgumentException("XAttr name cannot be empty.");
    }
    int size =
        xattr.getName().getBytes(UTF_8).length
            + (xattr.getValue() == null ? 0 : xattr.getValue().length);
    if (size > largest) {
      throw new HadoopIllegalArgumentException(
          "The XAttr is too big. The maximum combined size of the name and value is "
              + largest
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

  private static XAttr xattrOf(ExtendedAttribute row) {
    return XAttrHelper.buildXAttr(
        row.getName(), row.hasValue() ? row.getValue().toByteArray() : null);
  }
}
