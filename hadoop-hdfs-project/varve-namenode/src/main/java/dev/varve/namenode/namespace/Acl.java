package dev.varve.namenode.namespace;

import static java.util.Objects.requireNonNull;

import com.google.common.base.Strings;
import com.google.common.collect.ImmutableSortedMap;
import com.google.common.collect.Maps;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.StoredAclEntry;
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
public record Acl(ImmutableSortedMap<Acl.EntryKey, FsAction> entries) {
  /** The type and name of an ACL entry. The name is empty for the inode's own user and group. */
  public record EntryKey(AclEntryType type, String name) implements Comparable<EntryKey> {
    public static final EntryKey OWNER = new EntryKey(AclEntryType.USER, "");
    public static final EntryKey GROUP = new EntryKey(AclEntryType.GROUP, "");
    public static final EntryKey MASK = new EntryKey(AclEntryType.MASK, "");
    public static final EntryKey OTHER = new EntryKey(AclEntryType.OTHER, "");

    public static EntryKey of(AclEntry entry) {
      return new EntryKey(entry.getType(), Strings.nullToEmpty(entry.getName()));
    }

    public boolean isNamed() {
      return !name.isEmpty();
    }

    @Override
    public int compareTo(EntryKey other) {
      return type != other.type ? type.compareTo(other.type) : name.compareTo(other.name);
    }
  }

  public static final Acl NONE = new Acl(ImmutableSortedMap.of());

  private static final int STICKY_BIT = 01000;

  public static Acl of(Map<EntryKey, FsAction> entries) {
    return new Acl(ImmutableSortedMap.copyOf(entries));
  }

  /** The inode's access ACL, with the entries that its mode bits hold. */
  public static Acl accessAclOf(Inode inode) {
    FsPermission mode = Inodes.permission(inode);
    Map<EntryKey, FsAction> entries = storedEntries(inode, AclEntryScope.ACCESS);
    entries.put(entries.isEmpty() ? EntryKey.GROUP : EntryKey.MASK, mode.getGroupAction());
    entries.put(EntryKey.OWNER, mode.getUserAction());
    entries.put(EntryKey.OTHER, mode.getOtherAction());
    return of(entries);
  }

  /** The default ACL, which the directory's new children inherit. */
  public static Acl defaultAclOf(Inode inode) {
    return inode.getAclCount() == 0 ? NONE : of(storedEntries(inode, AclEntryScope.DEFAULT));
  }

  /** The access and default entries that the mode bits do not hold, as in an {@code AclStatus}. */
  public static List<AclEntry> extendedEntriesOf(Inode inode) {
    return inode.getAclList().stream().map(Acl::fromProto).toList();
  }

  /** Sets an inode's access and default ACLs, and the mode bits that go with them. */
  public static Inode.Builder store(Inode.Builder inode, Acl access, Acl defaults) {
    FsPermission mode =
        new FsPermission(
            access.permissionOf(EntryKey.OWNER),
            access.permissionOf(access.groupClassKey()),
            access.permissionOf(EntryKey.OTHER));
    inode.clearAcl().setMode(mode.toShort() | (inode.getMode() & STICKY_BIT));
    access.entries.forEach(
        (key, action) -> {
          if (!access.keysInModeBits().contains(key)) {
            inode.addAcl(toProto(key, action));
          }
        });
    defaults.entries.forEach(
        (key, action) -> inode.addAcl(toProto(key, action).setIsDefault(true)));
    return inode;
  }

  /** The reverse of {@link #extendedEntriesOf}. */
  public static Inode.Builder storeExtendedEntries(Inode.Builder inode, List<AclEntry> entries) {
    entries.forEach(
        entry ->
            inode.addAcl(
                toProto(EntryKey.of(entry), entry.getPermission())
                    .setIsDefault(entry.getScope() == AclEntryScope.DEFAULT)));
    return inode;
  }

  public boolean isEmpty() {
    return entries.isEmpty();
  }

  /** This ACL without its mask and its named entries. */
  public Acl minimal() {
    return of(Maps.filterKeys(entries, key -> !key.isNamed() && !key.equals(EntryKey.MASK)));
  }

  /**
   * The access ACL that a child inherits from this default ACL, if it is created with that mode.
   */
  Acl filteredBy(FsPermission mode) {
    Map<EntryKey, FsAction> limited = new HashMap<>(entries);
    limited.merge(EntryKey.OWNER, mode.getUserAction(), FsAction::and);
    limited.merge(groupClassKey(), mode.getGroupAction(), FsAction::and);
    limited.merge(EntryKey.OTHER, mode.getOtherAction(), FsAction::and);
    return of(limited);
  }

  /** Whether this ACL grants the access to a caller who does not own the inode. */
  boolean permits(Caller caller, String owningGroup, FsAction access) {
    FsAction mask = entries.getOrDefault(EntryKey.MASK, FsAction.ALL);
    FsAction namedUser = entries.get(new EntryKey(AclEntryType.USER, caller.user()));
    if (namedUser != null) {
      return namedUser.and(mask).implies(access);
    }
    boolean inSomeGroup = false;
    for (Map.Entry<EntryKey, FsAction> entry : entries.entrySet()) {
      EntryKey key = entry.getKey();
      if (key.type == AclEntryType.GROUP
          && caller.isMemberOf(key.isNamed() ? key.name : owningGroup)) {
        if (entry.getValue().and(mask).implies(access)) {
          return true;
        }
        inSomeGroup = true;
      }
    }
    return !inSomeGroup && permissionOf(EntryKey.OTHER).implies(access);
  }

  private FsAction permissionOf(EntryKey key) {
    return requireNonNull(entries.get(key));
  }

  private EntryKey groupClassKey() {
    return entries.containsKey(EntryKey.MASK) ? EntryKey.MASK : EntryKey.GROUP;
  }

  private List<EntryKey> keysInModeBits() {
    return List.of(EntryKey.OWNER, groupClassKey(), EntryKey.OTHER);
  }

  private static Map<EntryKey, FsAction> storedEntries(Inode inode, AclEntryScope scope) {
    Map<EntryKey, FsAction> entries = new HashMap<>();
    for (AclEntry entry : extendedEntriesOf(inode)) {
      if (entry.getScope() == scope) {
        entries.put(EntryKey.of(entry), entry.getPermission());
      }
    }
    return entries;
  }

  private static StoredAclEntry.Builder toProto(EntryKey key, FsAction action) {
    return StoredAclEntry.newBuilder()
        .setKind(StoredAclEntry.Kind.valueOf(key.type.name()))
        .setName(key.name)
        .setPermission(new FsPermission(FsAction.NONE, FsAction.NONE, action).toShort());
  }

  private static AclEntry fromProto(StoredAclEntry stored) {
    return new AclEntry.Builder()
        .setScope(stored.getIsDefault() ? AclEntryScope.DEFAULT : AclEntryScope.ACCESS)
        .setType(AclEntryType.valueOf(stored.getKind().name()))
        .setName(stored.getName())
        .setPermission(new FsPermission((short) stored.getPermission()).getOtherAction())
        .build();
  }
}
