package dev.varve.namenode.ops;

import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.namespace.Acl;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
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
  private record Acls(Acl access, Acl defaults) {}

  private interface AclChange {
    Acls apply(Inode inode) throws AclException;
  }

  private interface AclEdit {
    void apply(AclEditor editor) throws AclException;
  }

  private final CallRunner callRunner;
  private final boolean enabled;

  public AclCalls(Configuration conf, CallRunner callRunner) {
    this.callRunner = callRunner;
    this.enabled =
        conf.getBoolean(
            DFSConfigKeys.DFS_NAMENODE_ACLS_ENABLED_KEY,
            DFSConfigKeys.DFS_NAMENODE_ACLS_ENABLED_DEFAULT);
  }

  public void modifyAclEntries(String src, List<AclEntry> spec) throws IOException {
    updateAcls(
        Call.of("modifyAclEntries", "modify ACL entries on", src), edit(spec, AclEditor::merge));
  }

  public void removeAclEntries(String src, List<AclEntry> spec) throws IOException {
    updateAcls(
        Call.of("removeAclEntries", "remove ACL entries on", src), edit(spec, AclEditor::remove));
  }

  public void setAcl(String src, List<AclEntry> spec) throws IOException {
    updateAcls(
        Call.of("setAcl", "set ACL on", src),
        spec.isEmpty() ? AclCalls::withoutExtendedEntries : edit(spec, AclEditor::replace));
  }

  public void removeDefaultAcl(String src) throws IOException {
    updateAcls(
        Call.of("removeDefaultAcl", "remove default ACL entries on", src),
        inode -> new Acls(Acl.accessAclOf(inode), Acl.NONE));
  }

  public void removeAcl(String src) throws IOException {
    updateAcls(Call.of("removeAcl", "remove ACL on", src), AclCalls::withoutExtendedEntries);
  }

  public AclStatus getAclStatus(String src) throws IOException {
    checkEnabled();
    return callRunner.read(
        Call.of("getAclStatus", src),
        reader -> {
          InodesInPath resolved = reader.resolve(src, ResolveMode.FOLLOW_LINK);
          if (resolved.isSnapshotDirectory()
              && resolved.lastExisting().liveState().getSnapshottable()) {
            return new AclStatus.Builder().owner("").group("").build();
          }
          Inode inode = resolved.existingInode(InodesInPath.CANNOT_FIND).inode();
          FsPermission mode = Inodes.permission(inode);
          return new AclStatus.Builder()
              .owner(inode.getOwner())
              .group(inode.getGroup())
              .stickyBit(mode.getStickyBit())
              .setPermission(mode)
              .addEntries(Acl.extendedEntriesOf(inode))
              .build();
        });
  }

  private void updateAcls(Call call, AclChange change) throws IOException {
    checkEnabled();
    callRunner.writeAtMostOnce(
        call,
        namespace -> {
          ResolvedInode node =
              namespace.lock().path(call.path(), ResolveMode.FOLLOW_LINK).existingInode();
          namespace.permissions().check(node, RequiredAccess.OWNER);
          Acls acls = applyChange(node, change);
          namespace.update(node, inode -> Acl.store(inode, acls.access, acls.defaults));
        });
  }

  private static Acls applyChange(ResolvedInode node, AclChange change) throws AclException {
    try {
      Acls acls = change.apply(node.inode());
      if (!acls.defaults.isEmpty() && !node.isDirectory()) {
        throw new AclException("Invalid ACL: only directories may have a default ACL.");
      }
      return acls;
    } catch (AclException e) {
      throw new AclException(e.getMessage() + " Path: " + node.path(), e);
    }
  }

  private static AclChange edit(List<AclEntry> spec, AclEdit edit) {
    return inode -> {
      AclEditor access = new AclEditor(AclEntryScope.ACCESS, Acl.accessAclOf(inode), spec);
      AclEditor defaults = new AclEditor(AclEntryScope.DEFAULT, Acl.defaultAclOf(inode), spec);
      edit.apply(access);
      edit.apply(defaults);
      Acl finished = access.buildAccessAcl();
      return new Acls(finished, defaults.buildDefaultAcl(finished));
    };
  }

  private static Acls withoutExtendedEntries(Inode inode) {
    return new Acls(Acl.accessAclOf(inode).minimal(), Acl.NONE);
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
