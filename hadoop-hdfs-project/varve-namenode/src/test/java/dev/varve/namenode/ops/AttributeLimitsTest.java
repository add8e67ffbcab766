package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import dev.varve.namenode.namespace.XAttrStorage;
import java.io.IOException;
import java.util.EnumSet;
import java.util.List;
import java.util.Random;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsCreateModes;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.AclException;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.FSLimitException.MaxDirectoryItemsExceededException;
import org.apache.hadoop.hdfs.protocol.FSLimitException.PathComponentTooLongException;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;
import org.apache.hadoop.hdfs.server.namenode.UnsupportedActionException;
import org.apache.hadoop.security.AccessControlException;
import org.junit.Rule;
import org.junit.Test;

/** The settings and limits of names, ACLs, extended attributes and storage policies. */
public class AttributeLimitsTest {
  private static final EnumSet<XAttrSetFlag> EITHER = EnumSet.allOf(XAttrSetFlag.class);

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private SimulatedCluster cluster;
  private ClientProtocol files;

  @Test
  public void featuresThatAreOffNameTheirSetting() throws IOException {
    clusters.conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_ACLS_ENABLED_KEY, false);
    clusters.conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_XATTRS_ENABLED_KEY, false);
    clusters.conf.setBoolean(DFSConfigKeys.DFS_STORAGE_POLICY_ENABLED_KEY, false);
    start();

    assertThatThrownBy(() -> files.getAclStatus("/d"))
        .isInstanceOf(AclException.class)
        .hasMessageContaining("dfs.namenode.acls.enabled");
    assertThatThrownBy(() -> modifyAcl("user:ann:rwx")).isInstanceOf(AclException.class);
    assertThatThrownBy(() -> files.listXAttrs("/d"))
        .hasMessageContaining("dfs.namenode.xattrs.enabled");
    assertThatThrownBy(() -> set("user.a", 1)).hasMessageContaining("dfs.namenode.xattrs.enabled");
    assertThatThrownBy(() -> files.setStoragePolicy("/d", "COLD"))
        .hasMessageContaining("dfs.storage.policy.enabled");
  }

  @Test
  public void aDefaultAclOverridesTheUmask() throws IOException {
    assertThat(modeInheritedWithUmask077()).hasToString("rwxrwxr-x");
  }

  @Test
  public void withoutPosixInheritanceTheUmaskApplies() throws IOException {
    clusters.conf.setBoolean(DFSConfigKeys.DFS_NAMENODE_POSIX_ACL_INHERITANCE_ENABLED_KEY, false);
    assertThat(modeInheritedWithUmask077()).hasToString("rwx------");
  }

  @Test
  public void eachListHoldsThirtyTwoEntriesWithTheLongestNames() throws IOException {
    start();
    for (int i = 10; i < 38; i++) {
      String name = "n".repeat(1_022) + i;
      modifyAcl("user:" + name + ":r--,default:user:" + name + ":r--");
    }
    cluster.snapshots().create("/d", "s");

    assertThatThrownBy(() -> modifyAcl("user:more:r--")).hasMessageContaining("33 access entries");
    assertThatThrownBy(() -> modifyAcl("default:user:more:r--"))
        .hasMessageContaining("33 default entries");
    files.removeAcl("/d");
    assertThatThrownBy(() -> modifyAcl("user:" + "n".repeat(1_025) + ":r--"))
        .hasMessageContaining("1024 bytes");
    assertThat(files.getAclStatus("/d/.snapshot/s").getEntries()).hasSize(29 + 32);
  }

  @Test
  public void onlyUserAndTrustedAttributesCountTowardsTheSetting() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_XATTRS_PER_INODE_KEY, 2);
    start();
    set("raw.a", 1);
    set("user.a", 1);
    set("trusted.a", 1);

    assertThatThrownBy(() -> set("user.b", 1)).hasMessageContaining("exceed limit of 2");
    set("user.a", 2);
    set("raw.b", 1);
    assertThat(files.listXAttrs("/d")).hasSize(2);
    assertThat(files.listXAttrs("/.reserved/raw/d")).hasSize(4);
  }

  @Test
  public void nameAndValueShareTheLimitOnSize() throws IOException {
    start();
    String longest = "user." + "n".repeat(16_384);
    set(longest, 0);
    set("user.v", 16_383);

    assertThatThrownBy(() -> set(longest, 1))
        .isInstanceOf(HadoopIllegalArgumentException.class)
        .hasMessageContaining("the total size is 16385");
    assertThat(files.listXAttrs("/d"))
        .extracting(XAttrHelper::getPrefixedName)
        .containsExactlyInAnyOrder(longest, "user.v");
  }

  @Test
  public void anInodeFullOfTheLargestAttributesIsClonedDeletedAndRestored() throws Exception {
    Random random = SimulatedClusterRule.seededRandom();
    start();
    for (int i = 0; i < XAttrStorage.MAX_PER_INODE; i++) {
      set("raw." + i, 16_000);
      if (i == 400) {
        cluster.snapshots().create("/", "early");
        cluster.snapshots().startClone("/", "early", "/copy");
        cluster.finishJobs(random);
        cluster.snapshots().create("/", "copied");
        assertThat(files.delete("/copy/d", false)).isTrue();
      }
    }
    assertThatThrownBy(() -> set("raw.more", 1)).hasMessageContaining("exceed limit of 1024");
    cluster.snapshots().create("/", "s");

    assertThat(files.delete("/d", false)).isTrue();
    cluster.snapshots().startRollback("/", "s", false, false);
    cluster.finishJobs(random);

    assertThat(files.listXAttrs("/.reserved/raw/d")).hasSize(XAttrStorage.MAX_PER_INODE);
    assertThat(files.listXAttrs("/.reserved/raw/.snapshot/copied/copy/d")).hasSize(401);
  }

  @Test
  public void aMarkedFileIsKeptFromTheSuperuserEvenInSnapshotsAndClones() throws Exception {
    start();
    cluster.write("/d/f", 1, 8);
    XAttr mark = XAttrHelper.buildXAttr(HdfsServerConstants.SECURITY_XATTR_UNREADABLE_BY_SUPERUSER);
    files.setXAttr("/d/f", mark, EITHER);
    cluster.snapshots().create("/d", "s");
    cluster.snapshots().startClone("/d", "s", "/copy");
    cluster.finishJobs(SimulatedClusterRule.seededRandom());

    for (String path : List.of("/d/f", "/d/.snapshot/s/f", "/copy/f")) {
      assertThatThrownBy(() -> files.getBlockLocations(path, 0, 1))
          .isInstanceOf(AccessControlException.class);
      assertThatThrownBy(() -> files.getLocatedFileInfo(path, true))
          .isInstanceOf(AccessControlException.class);
      assertThat(
              SimulatedClusterRule.as("ann", () -> files.getBlockLocations(path, 0, 1))
                  .getFileLength())
          .isOne();
    }
    assertThatThrownBy(() -> files.removeXAttr("/d/f", mark))
        .hasMessageContaining("can not be deleted");
  }

  @Test
  public void storagePoliciesFollowTheirSettings() throws Exception {
    clusters.conf.setBoolean(DFSConfigKeys.DFS_STORAGE_POLICY_PERMISSIONS_SUPERUSER_ONLY_KEY, true);
    start();
    files.setOwner("/d", "ann", null);
    files.setStoragePolicy("/d", "LAZY_PERSIST");
    cluster.write("/d/lazy", 0, 8);
    cluster.write("/plain", 0, 8);

    assertThatThrownBy(
            () ->
                SimulatedClusterRule.as(
                    "ann",
                    () -> {
                      files.unsetStoragePolicy("/d");
                      return null;
                    }))
        .isInstanceOf(AccessControlException.class);
    assertThatThrownBy(() -> files.setStoragePolicy("/d/lazy", "HOT"))
        .hasMessageContaining("cannot be changed after file creation");
    assertThatThrownBy(() -> files.setStoragePolicy("/plain", "LAZY_PERSIST"))
        .hasMessageContaining("cannot be set after file creation");
    assertThatThrownBy(() -> files.satisfyStoragePolicy("/d"))
        .isInstanceOf(UnsupportedActionException.class)
        .hasMessageContaining("mover");
  }

  @Test
  public void limitsOnNamesAndChildrenHoldForEveryWayIntoADirectory() throws IOException {
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_COMPONENT_LENGTH_KEY, 4);
    clusters.conf.setInt(DFSConfigKeys.DFS_NAMENODE_MAX_DIRECTORY_ITEMS_KEY, 2);
    start();
    cluster.mkdirs("/d/a", "/d/b", "/e/from");

    assertEveryWayFails("/d/c", MaxDirectoryItemsExceededException.class);
    assertEveryWayFails("/e/\u00e9\u00e9a", PathComponentTooLongException.class);
    assertThat(files.rename("/d/a", "/d/c")).as("a rename within a full directory").isTrue();
  }

  private void assertEveryWayFails(String path, Class<?> refusal) {
    assertThatThrownBy(() -> cluster.mkdirs(path)).isInstanceOf(refusal);
    assertThatThrownBy(() -> cluster.write(path + "/f", 0, 8)).isInstanceOf(refusal);
    assertThatThrownBy(() -> files.createSymlink("/", path, FsPermission.getDirDefault(), false))
        .isInstanceOf(refusal);
    assertThatThrownBy(() -> files.rename2("/e/from", path)).isInstanceOf(refusal);
  }

  private FsPermission modeInheritedWithUmask077() throws IOException {
    start();
    modifyAcl("default:user:ann:rwx,default:other::r-x");
    files.mkdirs(
        "/d/child",
        FsCreateModes.applyUMask(FsPermission.getDirDefault(), new FsPermission((short) 077)),
        false);
    return files.getFileInfo("/d/child").getPermission();
  }

  private void start() throws IOException {
    cluster = clusters.stepped();
    files = cluster.files();
    cluster.mkdirs("/d");
  }

  private void modifyAcl(String spec) throws IOException {
    files.modifyAclEntries("/d", AclEntry.parseAclSpec(spec, true));
  }

  private void set(String name, int size) throws IOException {
    files.setXAttr("/.reserved/raw/d", XAttrHelper.buildXAttr(name, new byte[size]), EITHER);
  }
}
