package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Strings;
import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.Maps;
import dev.varve.namenode.namespace.rows.AclRule;
import dev.varve.namenode.namespace.rows.Inode;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.AclEntryScope;
import org.apache.hadoop.fs.permission.AclEntryType;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.fs.permission.FsPermission;

/**
 * The complete access ACL of an inode, or the default ACL of a directory. An inode stores only the
 * entries that its mode bits do not hold. If the ACL has a mask, the mode's group bits are that
 * mask, which is why {@code chmod} changes it.
 */
public record Acl(ImmutableSortedMap<Acl.Subject, FsAction> entries) {
  /** The type and name of an ACL entry. The name is empty for the inode's own user and group. */
  public record Subject(AclEntryType type, String name) implements Comparable<Subject> {
    public static final Subject OWNER = new Subject(AclEntryType.USER, "");
    public static final Subject GROUP = new Subject(AclEntryType.GROUP, "");
    public static final Subject MASK = new Subject(AclEntryType.MASK, "");
    public static final Subject OTHER = new Subject(AclEntryType.OTHER, "");

    public static Subject of(AclEntry entry) {
      return new Subject(entry.getType(), Strings.nullToEmpty(entry.getName()));
    }

    public boolean isNamed() {
      return !name.isEmpty();
    }

    @Override
    public int compareTo(Subject other) {
      return type != other.type ? type.compareTo(other.type) : name.compareTo(other.name);
    }
  }

  public static final Acl NONE = new Acl(ImmutableSortedMap.of());

  private static final int STICKY_BIT = 01000;

  public static Acl of(Map<Subject, FsAction> entries) {
    return new Acl(ImmutableSortedMap.copyOf(entries));
  }

  /** The inode's access ACL, with the entries that its mode bits hold. */
  public static Acl accessOf(Inode inode) {
    FsPermission mode = Inodes.permission(inode);
    Map<Subject, FsAction> entries = stored(inode, AclEntryScope.ACCESS);
    entries.put(entries.isEmpty() ? Subject.GROUP : Subject.MASK, mode.getGroupAction());
    entries.put(Subject.OWNER, mode.getUserAction());
    entries.put(Subject.OTHER, mode.getOtherAction());
    return of(entries);
  }

  /** The default ACL, which the directory's new children inherit. */
  public static Acl defaultOf(Inode inode) {
    return inode.getAclCount() == 0 ? NONE : of(stored(inode, AclEntryScope.DEFAULT));
  }

  /** The access and default entries that the mode bits do not hold, as in an {@code AclStatus}. */
  public static List<AclEntry> beyondModeOf(Inode inode) {
    return inode.getAclList().stream().map(Acl::entryOf).toList();
  }

  /** Sets an inode's access and default ACLs, and the mode bits that go with them. */
  public static Inode.Builder store(Inode.Builder inode, Acl access, Acl defaults) {
    FsPermission mode =
        new FsPermission(
            access.granted(Subject.OWNER),
            access.granted(access.groupClass()),
            access.granted(Subject.OTHER));
    inode.clearAcl().setMode(mode.toShort() | (inode.getMode() & STICKY_BIT));
    access.entries.forEach(
        (subject, action) -> {
          if (!access.inMode().contains(subject)) {
            inode.addAcl(rule(subject, action));
          }
        });
    defaults.entries.forEach(
        (subject, action) -> inode.addAcl(rule(subject, action).setIsDefault(true)));
    return inode;
  }

  /** The reverse of {@link #beyondModeOf}. */
  public static Inode.Builder storeBeyondMode(Inode.Builder inode, List<AclEntry> entries) {
    entries.forEach(
        entry ->
            inode.addAcl(
                rule(Subject.of(entry), entry.getPermission())
                    .setIsDefault(entry.getScope() == AclEntryScope.DEFAULT)));
    return inode;
  }

  public boolean isEmpty() {
    return entries.isEmpty();
  }

  /** This ACL without its mask and its named entries. */
  public Acl minimal() {
    return of(
        Maps.filterKeys(entries, subject -> !subject.isNamed() && !subject.equals(Subject.MASK)));
  }

  /**
   * The access ACL that a child inherits from this default ACL, if it is created with that mode.
   */
  Acl limitedTo(FsPermission mode) {
    Map<Subject, FsAction> limited = new HashMap<>(entries);
    limited.merge(Subject.OWNER, mode.getUserAction(), FsAction::and);
    limited.merge(groupClass(), mode.getGroupAction(), FsAction::and);
    limited.merge(Subject.OTHER, mode.getOtherAction(), FsAction::and);
    return of(limited);
  }

  /** Whether this ACL grants the access to a caller who does not own the inode. */
  boolean admits(Caller caller, String owningGroup, FsAction access) {
    FsAction mask = entries.getOrDefault(Subject.MASK, FsAction.ALL);
    FsAction personal = entries.get(new Subject(AclEntryType.USER, caller.user()));
    if (personal != null) {
      return personal.and(mask).implies(access);
    }
    boolean inSomeGroup = false;
    for (Map.Entry<Subject, FsAction> entry : entries.entrySet()) {
      Subject subject = entry.getKey();
      if (subject.type == AclEntryType.GROUP
          && caller.isMemberOf(subject.isNamed() ? subject.name : owningGroup)) {
        if (entry.getValue().and(mask).implies(access)) {
          return true;
        }
        inSomeGroup = true;
      }
    }
    return !inSomeGroup && granted(Subject.OTHER).implies(access);
  }

  private FsAction granted(Subject subject) {
    return requireNonNull(entries.get(subject));
  }

  private Subject groupClass() {
    return entries.containsKey(Subject.MASK) ? Subject.MASK : Subject.GROUP;
  }

  private List<Subject> inMode() {
    return List.of(Subject.OWNER, groupClass(), Subject.OTHER);
  }

  private static Map<Subject, FsAction> stored(Inode inode, AclEntryScope scope) {
    Map<Subject, FsAction> entries = new HashMap<>();
    for (AclEntry entry : beyondModeOf(inode)) {
      if (entry.getScope() == scope) {
        entries.put(Subject.of(entry), entry.getPermission());
      }
    }
    return entries;
  }

  private static AclRule.Builder rule(Subject subject, FsAction action) {
    return AclRule.newBuilder()
        .setKind(AclRule.Kind.valueOf(subject.type.name()))
        .setName(subject.name)
        .setPermission(new FsPermission(FsAction.NONE, FsAction.NONE, action).toShort());
  }

  private static AclEntry entryOf(AclRule rule) {
    return new AclEntry.Builder()
        .setScope(rule.getIsDefault() ? AclEntryScope.DEFAULT : AclEntryScope.ACCESS)
        .setType(AclEntryType.valueOf(rule.getKind().name()))
        .setName(rule.getName())
        .setPermission(new FsPermission((short) rule.getPermission()).getOtherAction())
        .build();
  }
}
