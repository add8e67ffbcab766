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
final class AttributeMoves {
  static final String LINK = "link";
  private static final String ACL = "acl";

  private final World world;

  AttributeMoves(World world) {
    this.world = world;
  }

  /** The attributes that these moves set, as the real file system has them. */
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
    ModelNode node = world.pick(any -> true);
    if (node == null) {
      return;
    }
    FsPermission mode = new FsPermission((short) node.attributes.get(Comparison.MODE));
    List<AclEntry> spec = new ArrayList<>(AclUtil.getMinimalAcl(mode));
    node.attributes.remove(ACL);
    if (world.random.nextInt(3) > 0) {
      AclEntry named = AclEntry.parseAclEntry("user:" + world.name() + ":r-x", true);
      node.attributes.put(ACL, List.of(named, spec.get(1)));
      spec.add(named);
      spec.add(AclEntry.parseAclEntry("mask::" + mode.getGroupAction().SYMBOL, true));
    }
    world.tell("setfacl %s %s", spec, node.path());
    files().setAcl(node.path(), spec);
  }

  void xattr() throws IOException {
    ModelNode node = world.pick(any -> true);
    if (node == null) {
      return;
    }
    String name = "user." + world.name();
    if (node.attributes.containsKey(name) && world.random.nextBoolean()) {
      world.tell("remove %s of %s", name, node.path());
      files().removeXAttr(node.path(), XAttrHelper.buildXAttr(name));
      node.attributes.remove(name);
    } else {
      String value = world.name();
      world.tell("set %s of %s to %s", name, node.path(), value);
      files()
          .setXAttr(
              node.path(),
              XAttrHelper.buildXAttr(name, value.getBytes(UTF_8)),
              EnumSet.allOf(XAttrSetFlag.class));
      node.attributes.put(name, value);
    }
  }

  /**
   * Makes or removes a link. It has a name that no other move uses, and moves with its directory.
   */
  void symlink() throws IOException {
    ModelNode parent = world.pick(node -> node.isDirectory);
    if (parent == null) {
      return;
    }
    String path = parent.childPath(LINK);
    if (parent.children.containsKey(LINK)) {
      world.tell("unlink %s", path);
      assertThat(files().delete(path, false)).isTrue();
      parent.children.get(LINK).detach();
    } else {
      String target = world.name();
      world.tell("link %s to %s", path, target);
      files().createSymlink(target, path, FsPermission.getDirDefault(), false);
      ModelNode link = new ModelNode(false);
      link.attributes.putAll(
          Map.of(LINK, target, Comparison.MODE, (short) 0777, Comparison.REPLICATION, (short) 0));
      parent.attach(LINK, link);
    }
    TreeMoves.touch(parent);
  }

  void concat() throws IOException {
    ModelNode target =
        world.pick(node -> !node.isDirectory && !world.isOpen(node) && !sourcesFor(node).isEmpty());
    if (target == null) {
      return;
    }
    List<ModelNode> sources = sourcesFor(target);
    String[] paths = sources.stream().map(ModelNode::path).toArray(String[]::new);
    world.tell("concat %s %s", target.path(), List.of(paths));
    files().concat(target.path(), paths);
    for (ModelNode source : sources) {
      target.content += source.content;
      source.detach();
    }
    TreeMoves.touch(target);
    TreeMoves.touch(target.parent);
  }

  private List<ModelNode> sourcesFor(ModelNode target) {
    return target.parent.children.values().stream()
        .filter(node -> node != target && node != world.restoring)
        .filter(node -> !node.content.isEmpty() && !world.isOpen(node) && !node.holdsSnapshots())
        .toList();
  }

  private ClientProtocol files() {
    return world.rig.files();
  }
}
