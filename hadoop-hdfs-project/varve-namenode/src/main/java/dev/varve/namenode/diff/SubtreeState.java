package dev.varve.namenode.diff;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.RestartTransactionException;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.RowView;
import dev.varve.namenode.inode.rows.Inode;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.undolog.SnapshotView;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Collection;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * A subtree as it is in a snapshot or now, in which inodes are found by id. A snapshot's view may
 * return a location even for an inode that the snapshot does not contain. So each step from an
 * inode to its parent counts only if the parent has a directory entry for that inode.
 */
final class SubtreeState {
  private record ParentLink(InodeLocation location, Inode inode) {}

  private final RowView view;
  private final boolean isLive;
  private final DiffNode top;
  private final Map<Long, Optional<ParentLink>> links = new HashMap<>();
  private final Map<Long, Optional<DiffNode>> nodes = new HashMap<>();

  SubtreeState(RowView view, Inode top) {
    this.view = view;
    this.isLive = !(view instanceof SnapshotView);
    this.top = new DiffNode(null, "", top);
    nodes.put(top.getId(), Optional.of(this.top));
    links.put(top.getId(), Optional.empty());
  }

  RowView view() {
    return view;
  }

  DiffNode top() {
    return top;
  }

  /**
   * Reads what {@link #find} needs for the inodes, with one batch for each level of their
   * ancestors.
   */
  void prefetch(Collection<Long> inodes) throws StoreException {
    List<Long> level = notYetRead(inodes.stream());
    while (!level.isEmpty()) {
      List<@Nullable InodeLocation> locations =
          view.readAll(NamespaceTables.LOCATIONS, Lists.transform(level, Key::of));
      List<InodeLocation> known = new ArrayList<>();
      List<Long> located = new ArrayList<>();
      for (int i = 0; i < level.size(); i++) {
        InodeLocation location = locations.get(i);
        links.put(level.get(i), Optional.empty());
        if (location != null && location.getParent() >= NamespaceTables.ROOT_INODE_ID) {
          known.add(location);
          located.add(level.get(i));
        }
      }
      readLinks(located, known);
      level = notYetRead(known.stream().map(InodeLocation::getParent));
    }
  }

  /** Null if the inode is not in the subtree. */
  @Nullable DiffNode find(long inode) throws StoreException {
    prefetch(List.of(inode));
    Deque<ParentLink> below = new ArrayDeque<>();
    long next = inode;
    // Each inode on the way up is marked as not found until the top is reached, which also ends a
    // cycle.
    while (nodes.putIfAbsent(next, Optional.empty()) == null) {
      ParentLink link = requireNonNull(links.get(next)).orElse(null);
      if (link != null) {
        below.push(link);
        next = link.location.getParent();
      }
    }
    DiffNode node = requireNonNull(nodes.get(next)).orElse(null);
    while (node != null && !below.isEmpty()) {
      ParentLink link = below.pop();
      node = new DiffNode(node, link.location.getName().toStringUtf8(), link.inode);
      nodes.put(node.id(), Optional.of(node));
    }
    return node;
  }

  private void readLinks(List<Long> inodes, List<InodeLocation> locations) throws StoreException {
    List<@Nullable Inode> entries =
        view.readAll(
            NamespaceTables.ENTRIES, locations.stream().map(NamespaceTables::entryKey).toList());
    for (int i = 0; i < inodes.size(); i++) {
      Inode entry = entries.get(i);
      if (entry != null && entry.getId() == inodes.get(i)) {
        links.put(entry.getId(), Optional.of(new ParentLink(locations.get(i), entry)));
      } else if (isLive) {
        throw new RestartTransactionException(); // The inode was moved between the two reads.
      }
    }
  }

  private List<Long> notYetRead(Stream<Long> inodes) {
    return inodes.distinct().filter(inode -> !links.containsKey(inode)).toList();
  }
}
