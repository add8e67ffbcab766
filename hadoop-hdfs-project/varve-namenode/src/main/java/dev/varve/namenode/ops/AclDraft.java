package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Ascii;
import com.google.common.collect.Maps;
import dev.varve.namenode.namespace.Acl;
import dev.varve.namenode.namespace.Acl.Subject;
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
final class AclDraft {
  private static final int MOST_ENTRIES = 32;
  private static final int LONGEST_NAME = 1_024;
  private static final List<Subject> REQUIRED =
      List.of(Subject.OWNER, Subject.GROUP, Subject.OTHER);

  private final AclEntryScope scope;
  private final Map<Subject, FsAction> entries;
  private final List<AclEntry> asked;
  private boolean changed;
  private boolean maskChosen;

  /** Ignores the entries of the spec that belong to the other scope. */
  AclDraft(AclEntryScope scope, Acl current, List<AclEntry> spec) throws AclException {
    this.scope = scope;
    this.entries = new HashMap<>(current.entries());
    this.asked = spec.stream().filter(entry -> entry.getScope() == scope).toList();
    checkCount(asked.size());
  }

  void merge() throws AclException {
    Set<Subject> added = new HashSet<>();
    for (AclEntry entry : asked) {
      Subject subject = checked(entry);
      boolean isNew = entries.put(subject, entry.getPermission()) == null;
      if (isNew) {
        added.add(subject);
      } else if (added.contains(subject) && !subject.equals(Subject.MASK)) {
        throw new AclException("Invalid ACL: multiple entries with same scope, type and name.");
      }
      note(subject);
    }
  }

  /** Leaves the ACL as it is if the spec has no entry of this scope. */
  void replace() throws AclException {
    if (!asked.isEmpty()) {
      entries.clear();
      merge();
    }
  }

  void remove() {
    for (AclEntry entry : asked) {
      if (entries.remove(Subject.of(entry)) != null) {
        note(Subject.of(entry));
      }
    }
  }

  Acl finishAccess() throws AclException {
    settleMask();
    if (!entries.keySet().containsAll(REQUIRED)) {
      throw new AclException("Invalid ACL: the user, group and other entries are required.");
    }
    return Acl.of(entries);
  }

  /** Copies the user, group and other entries from the access ACL if the default ACL lacks them. */
  Acl finishDefault(Acl access) throws AclException {
    if (entries.keySet().stream().allMatch(Subject.MASK::equals)) {
      return Acl.NONE;
    }
    access.minimal().entries().forEach(entries::putIfAbsent);
    settleMask();
    return Acl.of(entries);
  }

  private void note(Subject subject) {
    changed = true;
    maskChosen |= subject.equals(Subject.MASK);
  }

  /**
   * Recalculates the mask as the union of the entries that it limits, unless the spec set or
   * removed the mask.
   */
  private void settleMask() throws AclException {
    boolean present = entries.containsKey(Subject.MASK);
    boolean needed = entries.keySet().stream().anyMatch(Subject::isNamed);
    if (maskChosen && needed && !present) {
      throw new AclException("Invalid ACL: mask is required and cannot be deleted.");
    }
    if (changed && !maskChosen && (needed || present)) {
      entries.put(
          Subject.MASK,
          Maps.filterKeys(entries, subject -> subject.isNamed() || subject.equals(Subject.GROUP))
              .values()
              .stream()
              .reduce(FsAction.NONE, FsAction::or));
    }
    checkCount(entries.size());
  }

  private void checkCount(int count) throws AclException {
    if (count > MOST_ENTRIES) {
      throw new AclException(
          "Invalid ACL: ACL has %d %s entries, which exceeds maximum of %d."
              .formatted(count, Ascii.toLowerCase(scope.name()), MOST_ENTRIES));
    }
  }

  private static Subject checked(AclEntry entry) throws AclException {
    Subject subject = Subject.of(entry);
    if (subject.isNamed()
        && (subject.type() == AclEntryType.MASK || subject.type() == AclEntryType.OTHER)) {
      throw new AclException("Invalid ACL: this entry type must not have a name: " + entry + ".");
    }
    if (subject.name().getBytes(UTF_8).length > LONGEST_NAME) {
      throw new AclException("Invalid ACL: a name is limited to " + LONGEST_NAME + " bytes.");
    }
    return subject;
  }
}
