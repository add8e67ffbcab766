package dev.varve.namenode.namespace;

import static dev.varve.namenode.namespace.RequiredAccess.DELETE;
import static dev.varve.namenode.namespace.RequiredAccess.OWNER;
import static dev.varve.namenode.namespace.RequiredAccess.TRAVERSE;
import static dev.varve.namenode.namespace.RequiredAccess.onAncestor;
import static dev.varve.namenode.namespace.RequiredAccess.onInode;
import static dev.varve.namenode.namespace.RequiredAccess.onParent;
import static org.apache.hadoop.fs.permission.FsAction.ALL;
import static org.apache.hadoop.fs.permission.FsAction.READ;
import static org.apache.hadoop.fs.permission.FsAction.READ_EXECUTE;
import static org.apache.hadoop.fs.permission.FsAction.WRITE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.google.common.base.Splitter;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.SimulatedClusterRule;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.security.AccessControlException;
import org.jspecify.annotations.Nullable;
import org.junit.Before;
import org.junit.Rule;
import org.junit.Test;

/** Puts a table of questions to the checker, and compares each denial's whole message. */
public class PermissionCheckerTest {
  private static final String ALLOWED = "allowed";
  private static final Caller ANN = user("ann");
  private static final Caller BOB = user("bob", "staff");
  private static final Caller EVE = user("eve");
  private static final Caller SUPERUSER = new Caller("root", Set::of, "", true, false);
  private static final Caller EVE_WITH_PERMISSIONS_OFF =
      new Caller("eve", Set::of, "", false, false);

  /**
   * Path, owner, mode and perhaps an ACL entry. Directories end with a slash. The group is staff.
   */
  private static final List<String> INODES =
      List.of(
          "/home/ ann 755",
          "/home/file ann 640",
          "/home/inverted ann 046",
          "/home/acl ann 600 user:eve:r--",
          "/private/ ann 700",
          "/private/inner/ ann 700",
          "/private/inner/file ann 666",
          "/sticky/ ann 1777",
          "/sticky/bobs bob 600",
          "/readonly/ ann 1755",
          "/readonly/bobs bob 600",
          "/open/ ann 777",
          "/open/empty/ ann 777",
          "/open/empty/closed/ ann 700",
          "/open/full/ ann 777",
          "/open/full/listable/ ann 755",
          "/open/full/listable/secret ann 600",
          "/open/shared/ ann 1777",
          "/open/shared/bobs bob 666");

  private record Case(Caller caller, String path, RequiredAccess required, String expected) {}

  @Rule public final SimulatedClusterRule clusters = new SimulatedClusterRule();
  private NamespaceRunner namespaceRunner;

  @Before
  public void createInodes() throws IOException {
    SimulatedCluster cluster = clusters.stepped();
    for (String line : INODES) {
      List<String> words = Splitter.on(' ').splitToList(line);
      String path = words.get(0).replaceAll("/$", "");
      if (words.get(0).endsWith("/")) {
        cluster.mkdirs(path);
      } else {
        cluster.write(path, 0, 1);
      }
      cluster.files().setOwner(path, words.get(1), "staff");
      cluster.files().setPermission(path, new FsPermission(Short.parseShort(words.get(2), 8)));
      if (words.size() > 3) {
        cluster.files().modifyAclEntries(path, AclEntry.parseAclSpec(words.get(3), true));
      }
    }
    namespaceRunner = cluster.namespaceRunner();
  }

  @Test
  public void modeAndAclDecideAccessToAnInode() throws IOException {
    expect(
        new Case(ANN, "/home/file", onInode(WRITE), ALLOWED),
        new Case(BOB, "/home/file", onInode(READ), ALLOWED),
        new Case(
            BOB, "/home/file", onInode(WRITE), denied("bob", WRITE, "/home/file", "-rw-r-----")),
        new Case(EVE, "/home/file", onInode(READ), denied("eve", READ, "/home/file", "-rw-r-----")),
        new Case(
            ANN,
            "/home/inverted",
            onInode(READ),
            denied("ann", READ, "/home/inverted", "----r--rw-")),
        new Case(
            BOB,
            "/home/inverted",
            onInode(WRITE),
            denied("bob", WRITE, "/home/inverted", "----r--rw-")),
        new Case(EVE, "/home/acl", onInode(READ), ALLOWED),
        new Case(BOB, "/home/acl", onInode(READ), denied("bob", READ, "/home/acl", "-rw-r-----")));
  }

  @Test
  public void ofMissingPathsOnlyTheInodesThatExistAreChecked() throws IOException {
    String home = denied("eve", WRITE, "/home", "drwxr-xr-x");
    expect(
        new Case(EVE, "/home/missing", onInode(ALL), ALLOWED),
        new Case(EVE, "/home/missing", OWNER, ALLOWED),
        new Case(EVE, "/home/missing", onParent(WRITE), home),
        new Case(EVE, "/home/missing/too", onParent(WRITE), ALLOWED),
        new Case(EVE, "/home/missing/too", onAncestor(WRITE), home),
        new Case(EVE, "/home/file", onAncestor(WRITE), home),
        new Case(EVE, "/", onAncestor(WRITE), ALLOWED),
        new Case(EVE, "/", onParent(WRITE), ALLOWED));
  }

  @Test
  public void stickyBitAppliesToWritingTheParent() throws IOException {
    expect(
        new Case(ANN, "/sticky/bobs", onParent(WRITE), ALLOWED),
        new Case(BOB, "/sticky/bobs", onParent(WRITE), ALLOWED),
        new Case(
            EVE, "/sticky/bobs", onParent(WRITE), sticky("/sticky", "-rw-------", "drwxrwxrwt")),
        new Case(EVE, "/sticky/bobs", onParent(READ), ALLOWED),
        new Case(EVE, "/sticky/bobs", onAncestor(WRITE), ALLOWED));
  }

  @Test
  public void denialsComeInApachesOrder() throws IOException {
    String traversal = denied("eve", FsAction.EXECUTE, "/private", "drwx------");
    expect(
        new Case(EVE, "/private", TRAVERSE, ALLOWED),
        new Case(EVE, "/private/inner/file", TRAVERSE, traversal),
        new Case(EVE, "/private/inner/file", ownerAnd(ALL, WRITE, READ), traversal),
        new Case(
            EVE,
            "/readonly/bobs",
            ownerAnd(ALL, WRITE, READ),
            sticky("/readonly", "-rw-------", "drwxr-xr-t")),
        new Case(
            EVE,
            "/home/file",
            ownerAnd(ALL, WRITE, READ),
            denied("eve", ALL, "/home", "drwxr-xr-x")),
        new Case(
            EVE,
            "/home/file",
            ownerAnd(null, WRITE, READ),
            denied("eve", WRITE, "/home", "drwxr-xr-x")),
        new Case(
            EVE,
            "/home/file",
            ownerAnd(null, null, READ),
            denied("eve", READ, "/home/file", "-rw-r-----")),
        new Case(
            EVE,
            "/home/file",
            OWNER.andSuperuser("no"),
            "Permission denied. user=eve is not the owner of inode=/home/file"),
        new Case(ANN, "/home/file", OWNER.andSuperuser("no"), "no"));
  }

  @Test
  public void walksCheckTheSubtree() throws IOException {
    RequiredAccess list = TRAVERSE.andDirectories(READ_EXECUTE);
    expect(
        new Case(EVE, "/open/empty", DELETE, ALLOWED),
        new Case(
            EVE, "/open/full", DELETE, denied("eve", ALL, "/open/full/listable", "drwxr-xr-x")),
        new Case(EVE, "/open/shared", DELETE, sticky("/open/shared", "-rw-rw-rw-", "drwxrwxrwt")),
        new Case(BOB, "/open/shared", DELETE, ALLOWED),
        new Case(EVE, "/open/shared", list, ALLOWED),
        new Case(EVE, "/private", list, denied("eve", READ_EXECUTE, "/private", "drwx------")),
        new Case(
            EVE,
            "/open/empty",
            list,
            denied("eve", READ_EXECUTE, "/open/empty/closed", "drwx------")),
        new Case(EVE, "/open/full", list, ALLOWED),
        new Case(
            EVE,
            "/open/full",
            list.andFiles(READ),
            denied("eve", READ, "/open/full/listable/secret", "-rw-------")));
  }

  @Test
  public void uncheckedCallersPassAllButTheSuperuserRequirement() throws IOException {
    expect(
        new Case(
            SUPERUSER, "/private/inner/file", ownerAnd(ALL, ALL, ALL).andSuperuser("no"), ALLOWED),
        new Case(SUPERUSER, "/open", DELETE, ALLOWED),
        new Case(EVE_WITH_PERMISSIONS_OFF, "/private/inner/file", ownerAnd(ALL, ALL, ALL), ALLOWED),
        new Case(EVE_WITH_PERMISSIONS_OFF, "/open", DELETE, ALLOWED),
        new Case(EVE_WITH_PERMISSIONS_OFF, "/home/file", OWNER.andSuperuser("no"), "no"));
  }

  @Test
  public void superuserOperationsAreDeniedOnlyToCheckedCallers() throws IOException {
    new PermissionChecker(SUPERUSER).checkSuperuser("verify");
    new PermissionChecker(EVE_WITH_PERMISSIONS_OFF).checkSuperuser("verify");
    assertThatThrownBy(() -> new PermissionChecker(EVE).checkSuperuser("verify"))
        .isExactlyInstanceOf(AccessControlException.class)
        .hasMessage(
            "Access denied for user eve. Superuser privilege is required for operation verify");
  }

  @Test
  public void aSubtreeCannotBeLeftUncheckedByMistake() throws IOException {
    InodesInPath path =
        namespaceRunner.read(
            Caller.SYSTEM, reader -> reader.resolve("/open", ResolveMode.NO_FOLLOW_LINK));
    assertThatThrownBy(() -> new PermissionChecker(ANN).check(path, DELETE))
        .isInstanceOf(IllegalArgumentException.class);
  }

  private void expect(Case... cases) throws IOException {
    for (Case next : cases) {
      String actual = namespaceRunner.read(Caller.SYSTEM, reader -> verdict(reader, next));
      assertThat(actual)
          .as("%s on %s: %s", next.caller.user(), next.path, next.required)
          .isEqualTo(next.expected);
    }
  }

  /** The NameNode itself resolves the path, so that each denial comes from the check under test. */
  private static String verdict(NamespaceReader reader, Case question) throws IOException {
    PermissionChecker checker = new PermissionChecker(question.caller);
    InodesInPath path = reader.resolve(question.path, ResolveMode.NO_FOLLOW_LINK);
    try {
      checker.checkAllButSubtree(path, question.required);
      if (question.required.coversSubtree()) {
        ResolvedInode top = path.existingInode();
        TreeWalk.walk(
            reader,
            top,
            inode -> {
              checker.checkInSubtree(top, inode, question.required);
              return true;
            });
      }
      return ALLOWED;
    } catch (AccessControlException e) {
      return e.getMessage();
    }
  }

  private static RequiredAccess ownerAnd(
      @Nullable FsAction ancestor, @Nullable FsAction parent, FsAction inode) {
    return new RequiredAccess(true, ancestor, parent, inode, null, false, null, null);
  }

  private static String denied(String user, FsAction access, String path, String mode) {
    return "Permission denied: user=%s, access=%s, inode=\"%s\":ann:staff:%s"
        .formatted(user, access, path, mode);
  }

  private static String sticky(String directory, String fileMode, String directoryMode) {
    return "Permission denied by sticky bit: user=eve, path=\"%s/bobs\":bob:staff:%s, parent=\"%s\":ann:staff:%s"
        .formatted(directory, fileMode, directory, directoryMode);
  }

  private static Caller user(String name, String... groups) {
    return new Caller(name, () -> Set.of(groups), "", false, true);
  }
}
