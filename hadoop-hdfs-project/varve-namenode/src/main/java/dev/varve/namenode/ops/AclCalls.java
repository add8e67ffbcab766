package dev.varve.namenode.ops;

import dev.varve.namenode.namespace.Acl;
import dev.varve.namenode.namespace.Inodes;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.rows.Inode;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.AclEntryScope;
import org.apache.hadoop.fs.permission.AclStatus;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.AclException;

/** The calls that read and change ACLs. */
public final class AclCalls {
  private record Lists(Acl access, Acl defaults) {}

  private interface Change {
    Lists of(Inode inode) throws AclException;
  }

  private interface Edit {
    void apply(AclDraft draft) throws AclException;
  }

  private final Operations operations;
  private final boolean enabled;

  public AclCalls(Configuration conf, Operations operations) {
    this.operations = operations;
    this.enabled =
        conf.getBoolean(
            DFSConfigKeys.DFS_NAMENODE_ACLS_ENABLED_KEY,
            DFSConfigKeys.DFS_NAMENODE_ACLS_ENABLED_DEFAULT);
  }

  public void modifyAclEntries(String src, List<AclEntry> spec) throws IOException {
    change(Call.of("modifyAclEntries", "modify ACL entries on", src), edit(spec, AclDraft::merge));
  }

  public void removeAclEntries(String src, List<AclEntry> spec) throws IOException {
    change(Call.of("removeAclEntries", "remove ACL entries on", src), edit(spec, AclDraft::remove));
  }

  public void setAcl(String src, List<AclEntry> spec) throws IOException {
    change(
        Call.of("setAcl", "set ACL on", src),
        spec.isEmpty() ? AclCalls::stripped : edit(spec, AclDraft::replace));
  }

  public void removeDefaultAcl(String src) throws IOException {
    change(
        Call.of("removeDefaultAcl", "remove default ACL entries on", src),
        inode -> new Lists(Acl.accessOf(inode), Acl.NONE));
  }

  public void removeAcl(String src) throws IOException {
    change(Call.of("removeAcl", "remove ACL on", src), AclCalls::stripped);
  }

  public AclStatus getAclStatus(String src) throws IOException {
    checkEnabled();
    return operations.read(
        Call.of("getAclStatus", src),
        tree -> {
          Lookup lookup = tree.look(src, Intent.TARGET);
          if (lookup.isSnapshotDirectory() && lookup.nearest().live().getSnapshottable()) {
            return new AclStatus.Builder().owner("").group("").build();
          }
          Inode inode = lookup.existing(Lookup.CANNOT_FIND).inode();
          FsPermission mode = Inodes.permission(inode);
          return new AclStatus.Builder()
              .owner(inode.getOwner())
              .group(inode.getGroup())
              .stickyBit(mode.getStickyBit())
              .setPermission(mode)
              .addEntries(Acl.beyondModeOf(inode))
              .build();
        });
  }

  private void change(Call call, Change change) throws IOException {
    checkEnabled();
    operations.once(
        call,
        namespace -> {
          Node node = namespace.lock().path(call.path(), Intent.TARGET).existing();
          namespace.permissions().check(node, RequiredAccess.OWNER);
          Lists lists = changed(node, change);
          namespace.update(node, inode -> Acl.store(inode, lists.access, lists.defaults));
        });
  }

  private static Lists changed(Node node, Change change) throws AclException {
    try {
      Lists lists = change.of(node.inode());
      if (!lists.defaults.isEmpty() && !node.isDirectory()) {
        throw new AclException("Invalid ACL: only directories may have a default ACL.");
      }
      return lists;
    } catch (AclException e) {
      throw new AclException(e.getMessage() + " Path: " + node.path(), e);
    }
  }

  private static Change edit(List<AclEntry> spec, Edit edit) {
    return inode -> {
      AclDraft access = new AclDraft(AclEntryScope.ACCESS, Acl.accessOf(inode), spec);
      AclDraft defaults = new AclDraft(AclEntryScope.DEFAULT, Acl.defaultOf(inode), spec);
      edit.apply(access);
      edit.apply(defaults);
      Acl finished = access.finishAccess();
      return new Lists(finished, defaults.finishDefault(finished));
    };
  }

  private static Lists stripped(Inode inode) {
    return new Lists(Acl.accessOf(inode).minimal(), Acl.NONE);
  }

  private void checkEnabled() throws AclException {
    if (!enabled) {
      throw new AclException(
          "The ACL operation has been rejected.  Support for ACLs has been disabled by setting "
              + DFSConfigKeys.DFS_NAMENODE_ACLS_ENABLED_KEY
              + " to false.");
    }
  }
}
