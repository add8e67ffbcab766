package dev.varve.namenode.namespace;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.inode.rows.ExtendedAttribute;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Reads and writes an inode's extended attributes. A name may be too long for a key, so rows are
 * keyed by a hash of the name.
 */
public final class XAttrStorage {
  /**
   * The limit for one inode, over all xattr namespaces and whatever the settings say, so that one
   * scan reads them all.
   */
  public static final int MAX_PER_INODE = 1_024;

  private XAttrStorage() {}

  public static List<ExtendedAttribute> readAll(ResolvedInode node) throws StoreException {
    return InodeRows.readAll(node, PerInodeTable.XATTRS);
  }

  /** The name includes its namespace, as in {@code user.colour}. */
  public static @Nullable ExtendedAttribute read(ResolvedInode node, String name)
      throws StoreException {
    return InodeRows.read(node, PerInodeTable.XATTRS, key(node.id(), name));
  }

  public static Key key(long inode, String name) {
    return Key.of(inode)
        .add(ByteString.copyFrom(Hashing.sha256().hashString(name, UTF_8).asBytes()));
  }

  /** Changes one attribute of a locked inode. Null stands for an absent one. */
  public static void write(
      NamespaceWriter namespace,
      ResolvedInode node,
      String name,
      @Nullable ExtendedAttribute before,
      @Nullable ExtendedAttribute after)
      throws IOException {
    InodeRows.write(namespace, node, PerInodeTable.XATTRS, key(node.id(), name), before, after);
  }
}
