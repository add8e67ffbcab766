package dev.varve.compat;

import com.google.common.base.Joiner;
import java.io.IOException;
import java.io.OutputStream;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Collections;
import java.util.EnumSet;
import java.util.HashSet;
import java.util.List;
import java.util.Random;
import java.util.Set;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.Options.Rename;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.AclEntryScope;
import org.apache.hadoop.fs.permission.AclEntryType;
import org.apache.hadoop.fs.permission.AclUtil;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsCreateModes;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;

/**
 * Generates random calls, valid or not, on a few paths beneath one snapshottable directory. Files
 * grow and shrink by whole blocks, so that Apache's NameNode never has a block recovery to finish
 * first.
 */
final class RandomCallGenerator {
  static final int BLOCK_SIZE = 512;
  static final List<String> USERS = List.of("ann", "bob", "eve");
  static final List<String> GROUPS = List.of("red", "green", "blue");
  static final List<String> SNAPSHOTS = List.of("s1", "s2", "s3");

  private static final List<String> NAMES = List.of("a", "b", "c");
  private static final List<String> POLICIES = List.of("HOT", "WARM", "ONE_SSD", "LUKEWARM");
  private static final List<String> XATTRS =
      List.of(
          "user.a",
          "user.b",
          "user.c",
          "trusted.t",
          "raw.r",
          "system.s",
          "security.hdfs.unreadable.by.superuser");

  /** A call with its arguments drawn, which can go to either file system. */
  record Call(String text, Body body) {}

  interface Body {
    Object on(DistributedFileSystem fs) throws IOException;
  }

  private interface Query {
    Object call(ClientProtocol server) throws IOException;
  }

  private interface Command {
    void call(ClientProtocol server) throws IOException;
  }

  private final Random random;
  private final String top;
  private final boolean withQuotas;
  private final List<Supplier<Call>> kinds = new ArrayList<>();

  /** Paths that existed a while ago, without which most calls would fail early. */
  private List<String> known = List.of();

  /**
   * A history uses snapshots or quotas but not both, as the two file systems charge quotas
   * differently for what only snapshots hold.
   */
  RandomCallGenerator(Random random, String top, boolean withQuotas) {
    this.random = random;
    this.top = top;
    this.withQuotas = withQuotas;
    addKind(5, this::mkdirs);
    addKind(5, this::create);
    addKind(1, this::symlink);
    addKind(3, this::appendTruncateOrConcat);
    addKind(4, this::rename);
    addKind(2, this::delete);
    addKind(6, this::attribute);
    addKind(6, this::acl);
    addKind(4, this::xattr);
    addKind(withQuotas ? 4 : 1, withQuotas ? this::quota : this::snapshot);
    addKind(10, this::read);
  }

  Call next() {
    return pick(kinds).get();
  }

  void setKnownPaths(Collection<String> paths) {
    known = List.copyOf(paths);
  }

  private void addKind(int weight, Supplier<Call> kind) {
    kinds.addAll(Collections.nCopies(weight, kind));
  }

  private Call mkdirs() {
    String path = newPath();
    FsPermission mode = FsCreateModes.applyUMask(mode(), new FsPermission((short) 022));
    boolean parents = withParents();
    return query(s -> s.mkdirs(path, mode, parents), "mkdirs", path, mode, parents);
  }

  private Call create() {
    String path = newPath();
    FsPermission mode = mode();
    boolean parents = withParents();
    EnumSet<CreateFlag> flags =
        pick(
            List.of(
                EnumSet.of(CreateFlag.CREATE),
                EnumSet.of(CreateFlag.CREATE, CreateFlag.OVERWRITE),
                EnumSet.of(CreateFlag.OVERWRITE)));
    byte[] bytes = blocks();
    return new Call(
        text("create", path, mode, flags, parents, bytes.length),
        fs ->
            write(
                fs.getClient()
                    .create(
                        path, mode, flags, parents, (short) 1, BLOCK_SIZE, null, BLOCK_SIZE, null),
                bytes));
  }

  private Call symlink() {
    String link = newPath();
    String target = path();
    boolean parents = withParents();
    return command(
        s -> s.createSymlink(target, link, FsPermission.getDirDefault(), parents),
        "symlink",
        link,
        target,
        parents);
  }

  private Call appendTruncateOrConcat() {
    String path = path();
    byte[] bytes = blocks();
    String[] sources =
        Stream.generate(
                () ->
                    random.nextInt(6) == 0
                        ? path()
                        : path.substring(0, path.lastIndexOf('/') + 1) + pick(NAMES))
            .limit(1 + random.nextInt(5) / 4)
            .toArray(String[]::new);
    return switch (random.nextInt(4)) {
      case 0 ->
          new Call(
              text("append", path, bytes.length),
              fs ->
                  write(
                      fs.getClient()
                          .append(path, BLOCK_SIZE, EnumSet.of(CreateFlag.APPEND), null, null),
                      bytes));
      case 1 ->
          query(s -> s.truncate(path, bytes.length, "truncator"), "truncate", path, bytes.length);
      default -> command(s -> s.concat(path, sources), "concat", path, List.of(sources));
    };
  }

  private Call rename() {
    String from = path();
    String to = newPath();
    Rename option = pick(List.of(Rename.values()));
    return random.nextBoolean()
        ? query(s -> s.rename(from, to), "rename", from, to)
        : command(s -> s.rename2(from, to, option), "rename2", from, to, option);
  }

  private Call delete() {
    String path = path();
    boolean recursive = random.nextBoolean();
    return query(s -> s.delete(path, recursive), "delete", path, recursive);
  }

  private Call attribute() {
    String path = path();
    FsPermission mode = mode();
    String user = random.nextBoolean() ? pick(USERS) : null;
    String group = user == null || random.nextBoolean() ? pick(GROUPS) : null;
    long time = random.nextInt(ResultDescriber.MAX_EXPLICIT_TIME);
    short replication = (short) random.nextInt(3);
    String policy = pick(POLICIES);
    return pick(
        List.of(
            command(s -> s.setPermission(path, mode), "chmod", path, mode),
            command(s -> s.setOwner(path, user, group), "chown", path, user, group),
            command(s -> s.setTimes(path, time, -1), "setTimes", path, time),
            query(s -> s.setReplication(path, replication), "setReplication", path, replication),
            random.nextBoolean()
                ? command(s -> s.setStoragePolicy(path, policy), "setStoragePolicy", path, policy)
                : command(s -> s.unsetStoragePolicy(path), "unsetStoragePolicy", path)));
  }

  private Call acl() {
    String path = path();
    List<AclEntry> spec =
        new ArrayList<>(Stream.generate(this::aclEntry).limit(random.nextInt(4)).toList());
    return switch (random.nextInt(9)) {
      case 0 -> command(s -> s.removeAcl(path), "removeAcl", path);
      case 1 -> command(s -> s.removeDefaultAcl(path), "removeDefaultAcl", path);
      case 2, 3 -> command(s -> s.removeAclEntries(path, spec), "removeAclEntries", path, spec);
      case 4 -> {
        if (random.nextBoolean()) {
          spec.addAll(AclUtil.getMinimalAcl(mode()));
        }
        yield command(s -> s.setAcl(path, spec), "setAcl", path, spec);
      }
      default -> {
        // Which of two entries for one subject wins is an accident of Apache's search.
        Set<String> subjects = new HashSet<>();
        spec.removeIf(
            entry -> !subjects.add(text(entry.getScope(), entry.getType(), entry.getName())));
        yield command(s -> s.modifyAclEntries(path, spec), "modifyAclEntries", path, spec);
      }
    };
  }

  private Call xattr() {
    String path = (random.nextInt(5) == 0 ? "/.reserved/raw" : "") + path();
    XAttr xattr =
        XAttrHelper.buildXAttr(
            pick(XATTRS), random.nextInt(3) == 0 ? null : new byte[random.nextInt(3)]);
    EnumSet<XAttrSetFlag> flags =
        pick(
            List.of(
                EnumSet.allOf(XAttrSetFlag.class),
                EnumSet.of(XAttrSetFlag.CREATE),
                EnumSet.of(XAttrSetFlag.REPLACE)));
    return switch (random.nextInt(7)) {
      case 0 -> command(s -> s.removeXAttr(path, xattr), "removeXAttr", path, xattr);
      case 1 -> query(s -> s.getXAttrs(path, List.of(xattr)), "getXAttrs", path, xattr);
      case 2 -> query(s -> s.listXAttrs(path), "listXAttrs", path);
      default -> command(s -> s.setXAttr(path, xattr, flags), "setXAttr", path, xattr, flags);
    };
  }

  private Call snapshot() {
    String name = pick(SNAPSHOTS);
    String other = pick(SNAPSHOTS);
    return switch (random.nextInt(4)) {
      case 0 -> command(s -> s.deleteSnapshot(top, name), "deleteSnapshot", name);
      case 1 -> command(s -> s.renameSnapshot(top, name, other), "renameSnapshot", name, other);
      default -> query(s -> s.createSnapshot(top, name), "createSnapshot", name);
    };
  }

  private Call quota() {
    String path = path();
    long names = random.nextBoolean() ? HdfsConstants.QUOTA_RESET : 1 + random.nextInt(8);
    return switch (random.nextInt(4)) {
      case 0 -> query(s -> s.getContentSummary(path), "getContentSummary", path);
      case 1 -> query(s -> s.getQuotaUsage(path), "getQuotaUsage", path);
      default ->
          command(
              s -> s.setQuota(path, names, HdfsConstants.QUOTA_DONT_SET, null),
              "setQuota",
              path,
              names);
    };
  }

  private Call read() {
    String path = random.nextInt(4) == 0 ? inSnapshot(path()) : path();
    FsAction action = pick(List.of(FsAction.values()));
    return pick(
        List.of(
            query(s -> s.getFileInfo(path), "getFileInfo", path),
            query(s -> s.getFileLinkInfo(path), "getFileLinkInfo", path),
            query(s -> s.getLinkTarget(path), "getLinkTarget", path),
            query(s -> s.getListing(path, HdfsFileStatus.EMPTY_NAME, false), "getListing", path),
            query(s -> s.getBlockLocations(path, 0, Long.MAX_VALUE), "getBlockLocations", path),
            query(s -> s.isFileClosed(path), "isFileClosed", path),
            query(s -> s.getPreferredBlockSize(path), "getPreferredBlockSize", path),
            query(s -> s.getAclStatus(path), "getAclStatus", path),
            query(s -> s.getStoragePolicy(path), "getStoragePolicy", path),
            query(s -> s.getEnclosingRoot(path), "getEnclosingRoot", path),
            command(s -> s.checkAccess(path, action), "checkAccess", path, action),
            command(s -> s.checkAccess(path, action), "checkAccess", path, action)));
  }

  /** When a quota refuses a path, Apache HDFS keeps the parents that did fit, and Varve none. */
  private boolean withParents() {
    return !withQuotas && random.nextInt(4) > 0;
  }

  private String path() {
    String path = known.isEmpty() || random.nextInt(6) == 0 ? newPath() : pick(known);
    return random.nextInt(40) == 0 ? inSnapshot(path) : path;
  }

  private String newPath() {
    String parent = known.isEmpty() || random.nextInt(3) == 0 ? top : pick(known);
    return parent + "/" + pick(NAMES) + (random.nextInt(4) == 0 ? "/" + pick(NAMES) : "");
  }

  private String inSnapshot(String path) {
    return path.contains(".snapshot")
        ? path
        : path.replace(top, top + "/.snapshot/" + pick(SNAPSHOTS));
  }

  /** A random mode in which most bits are set, and sometimes the sticky bit. */
  private FsPermission mode() {
    int bits = random.nextInt(01000) | random.nextInt(01000) | random.nextInt(01000);
    return new FsPermission((short) (random.nextInt(6) == 0 ? bits | 01000 : bits));
  }

  private AclEntry aclEntry() {
    AclEntryType type = pick(List.of(AclEntryType.values()));
    boolean named =
        random.nextInt(20) < (type == AclEntryType.USER || type == AclEntryType.GROUP ? 15 : 1)
            && type != AclEntryType.MASK;
    return new AclEntry.Builder()
        .setScope(random.nextInt(3) == 0 ? AclEntryScope.DEFAULT : AclEntryScope.ACCESS)
        .setType(type)
        .setName(named ? pick(type == AclEntryType.USER ? USERS : GROUPS) : null)
        .setPermission(mode().getUserAction())
        .build();
  }

  private byte[] blocks() {
    byte[] bytes = new byte[random.nextInt(3) * BLOCK_SIZE];
    random.nextBytes(bytes);
    return bytes;
  }

  private <T> T pick(List<T> choices) {
    return choices.get(random.nextInt(choices.size()));
  }

  private static String write(OutputStream stream, byte[] bytes) throws IOException {
    try (stream) {
      stream.write(bytes);
    }
    return "written";
  }

  private static Call query(Query query, Object... words) {
    return new Call(text(words), fs -> query.call(fs.getClient().getNamenode()));
  }

  private static Call command(Command command, Object... words) {
    return query(
        server -> {
          command.call(server);
          return "done";
        },
        words);
  }

  private static String text(Object... words) {
    return Joiner.on(' ').useForNull("null").join(words);
  }
}
