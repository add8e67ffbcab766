package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Ascii;
import com.google.common.collect.Maps;
import dev.varve.namenode.namespace.Acl;
import dev.varve.namenode.namespace.Acl.EntryKey;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.fs.permission.AclEntryScope;
import org.apache.hadoop.fs.permission.AclEntryType;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.protocol.AclException;

/** An inode's access ACL or default ACL, while a call applies its ACL spec to it. */
final class AclEditor {
  private static final int MAX_ENTRIES = 32;
  private static final int MAX_NAME_BYTES = 1_024;
  private static final List<EntryKey> REQUIRED =
      List.of(EntryKey.OWNER, EntryKey.GROUP, EntryKey.OTHER);

  private final AclEntryScope scope;
  private final Map<EntryKey, FsAction> entries;
  private final List<AclEntry> specEntries;
  private boolean changed;
  private boolean maskSpecified;

  /** Ignores the entries of the spec that belong to the other scope. */
  AclEditor(AclEntryScope scope, Acl current, List<AclEntry> spec) throws AclException {
    this.scope = scope;
    this.entries = new HashMap<>(current.entries());
    this.specEntries = spec.stream().filter(entry -> entry.getScope() == scope).toList();
    checkCount(specEntries.size());
  }

  void merge() throws AclException {
    Set<EntryKey> added = new HashSet<>();
    for (AclEntry entry : specEntries) {
      EntryKey key = validatedKey(entry);
      boolean isNew = entries.put(key, entry.getPermission()) == null;
      if (isNew) {
        added.add(key);
      } else if (added.contains(key) && !key.equals(EntryKey.MASK)) {
        throw new AclException("Invalid ACL: multiple entries with same scope, type and name.");
      }
      markChanged(key);
    }
  }

  /** Leaves the ACL as it is if the spec has no entry of this scope. */
  void replace() throws AclException {
    if (!specEntries.isEmpty()) {
      entries.clear();
      merge();
    }
  }

  void remove() {
    for (AclEntry entry : specEntries) {
      if (entries.remove(EntryKey.of(entry)) != null) {
        markChanged(EntryKey.of(entry));
      }
    }
  }

  Acl buildAccessAcl() throws AclException {
    calculateMask();
    if (!entries.keySet().containsAll(REQUIRED)) {
      throw new AclException("Invalid ACL: the user, group and other entries are required.");
    }
    return Acl.of(entries);
  }

  /** Copies the user, group and other entries from the access ACL if the default ACL lacks them. */
  Acl buildDefaultAcl(Acl access) throws AclException {
    if (entries.keySet().stream().allMatch(EntryKey.MASK::equals)) {
      return Acl.NONE;
    }
    access.minimal().entries().forEach(entries::putIfAbsent);
    calculateMask();
    return Acl.of(entries);
  }

  private void markChanged(EntryKey key) {
    changed = true;
    maskSpecified |= key.equals(EntryKey.MASK);
  }

  /**
   * Recalculates the mask as the union of the entries that it limits, unless the spec set or
   * removed the mask.
   */
  private void calculateMask() throws AclException {
    boolean present = entries.containsKey(EntryKey.MASK);
    boolean needed = entries.keySet().stream().anyMatch(EntryKey::isNamed);
    if (maskSpecified && needed && !present) {
      throw new AclException("Invalid ACL: mask is required and cannot be deleted.");
    }
    if (changed && !maskSpecified && (needed || present)) {
      entries.put(
          EntryKey.MASK,
          Maps.filterKeys(entries, key -> key.isNamed() || key.equals(EntryKey.GROUP))
              .values()
              .stream()
              .reduce(FsAction.NONE, FsAction::or));
    }
    checkCount(entries.size());
  }

  private void checkCount(int count) throws AclException {
    if (count > MAX_ENTRIES) {
      throw new AclException(
          "Invalid ACL: ACL has %d %s entries, which exceeds maximum of %d."
              .formatted(count, Ascii.toLowerCase(scope.name()), MAX_ENTRIES));
    }
  }

  private static EntryKey validatedKey(AclEntry entry) throws AclException {
    EntryKey key = EntryKey.of(entry);
    if (key.isNamed() && (key.type() == AclEntryType.MASK || key.type() == AclEntryType.OTHER)) {
      throw new AclException("Invalid ACL: this entry type must not have a name: " + entry + ".");
    }
    if (key.name().getBytes(UTF_8).length > MAX_NAME_BYTES) {
      throw new AclException("Invalid ACL: a name is limited to " + MAX_NAME_BYTES + " bytes.");
    }
    return key;
  }
}
