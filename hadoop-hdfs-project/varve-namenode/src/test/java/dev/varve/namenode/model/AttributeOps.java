package dev.varve.namenode.model;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.AclUtil;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;

/** The random operations on ACLs, extended attributes and links, and concat. */
final class AttributeOps {
  static final String LINK = "link";
  private static final String ACL = "acl";

  private final ModelState state;

  AttributeOps(ModelState state) {
    this.state = state;
  }

  /** The attributes that these operations set, as the real file system has them. */
  static Map<String, Object> read(ClientProtocol files, String path, HdfsFileStatus status)
      throws IOException {
    if (status.isSymlink()) {
      return Map.of(LINK, new String(status.getSymlinkInBytes(), UTF_8));
    }
    Map<String, Object> found = new TreeMap<>();
    if (((FileStatus) status).hasAcl()) {
      found.put(ACL, files.getAclStatus(path).getEntries());
    }
    for (XAttr xattr : files.getXAttrs(path, null)) {
      found.put(XAttrHelper.getPrefixedName(xattr), new String(xattr.getValue(), UTF_8));
    }
    return found;
  }

  /** Keeps the mode, by giving the mask and the group what the group had. */
  void acl() throws IOException {
    ModelInode node = state.pick(any -> true);
    if (node == null) {
      return;
    }
    FsPermission mode = new FsPermission((short) node.attributes.get(ModelComparator.MODE));
    List<AclEntry> spec = new ArrayList<>(AclUtil.getMinimalAcl(mode));
    node.attributes.remove(ACL);
    if (state.random.nextInt(3) > 0) {
      AclEntry named = AclEntry.parseAclEntry("user:" + state.randomName() + ":r-x", true);
      node.attributes.put(ACL, List.of(named, spec.get(1)));
      spec.add(named);
      spec.add(AclEntry.parseAclEntry("mask::" + mode.getGroupAction().SYMBOL, true));
    }
    state.log("setfacl %s %s", spec, node.path());
    files().setAcl(node.path(), spec);
  }

  void xattr() throws IOException {
    ModelInode node = state.pick(any -> true);
    if (node == null) {
      return;
    }
    String name = "user." + state.randomName();
    if (node.attributes.containsKey(name) && state.random.nextBoolean()) {
      state.log("remove %s of %s", name, node.path());
      files().removeXAttr(node.path(), XAttrHelper.buildXAttr(name));
      node.attributes.remove(name);
    } else {
      String value = state.randomName();
      state.log("set %s of %s to %s", name, node.path(), value);
      files()
          .setXAttr(
              node.path(),
              XAttrHelper.buildXAttr(name, value.getBytes(UTF_8)),
              EnumSet.allOf(XAttrSetFlag.class));
      node.attributes.put(name, value);
    }
  }

  /**
   * Makes or removes a link. No other operation uses its name, so it moves only with its directory.
   */
  void symlink() throws IOException {
    ModelInode parent = state.pick(node -> node.isDirectory);
    if (parent == null) {
      return;
    }
    String path = parent.childPath(LINK);
    if (parent.children.containsKey(LINK)) {
      state.log("unlink %s", path);
      assertThat(files().delete(path, false)).isTrue();
      parent.children.get(LINK).detach();
    } else {
      String target = state.randomName();
      state.log("link %s to %s", path, target);
      files().createSymlink(target, path, FsPermission.getDirDefault(), false);
      ModelInode link = new ModelInode(false);
      link.attributes.putAll(
          Map.of(
              LINK,
              target,
              ModelComparator.MODE,
              (short) 0777,
              ModelComparator.REPLICATION,
              (short) 0));
      parent.attach(LINK, link);
    }
    NamespaceOps.touch(parent);
  }

  void concat() throws IOException {
    ModelInode target =
        state.pick(node -> !node.isDirectory && !state.isOpen(node) && !sourcesFor(node).isEmpty());
    if (target == null) {
      return;
    }
    List<ModelInode> sources = sourcesFor(target);
    String[] paths = sources.stream().map(ModelInode::path).toArray(String[]::new);
    state.log("concat %s %s", target.path(), List.of(paths));
    files().concat(target.path(), paths);
    for (ModelInode source : sources) {
      target.content += source.content;
      source.detach();
    }
    NamespaceOps.touch(target);
    NamespaceOps.touch(target.parent);
  }

  private List<ModelInode> sourcesFor(ModelInode target) {
    return target.parent.children.values().stream()
        .filter(node -> node != target && node != state.restoring)
        .filter(
            node -> !node.content.isEmpty() && !state.isOpen(node) && !node.hasSnapshotsWithin())
        .toList();
  }

  private ClientProtocol files() {
    return state.cluster.files();
  }
}
