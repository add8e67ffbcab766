package dev.varve.namenode.diff;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Restart;
import dev.varve.dal.StoreException;
import dev.varve.namenode.namespace.SnapshotView;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.View;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Place;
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
final class State {
  private record Link(Place place, Inode inode) {}

  private final View view;
  private final boolean isLive;
  private final Spot top;
  private final Map<Long, Optional<Link>> links = new HashMap<>();
  private final Map<Long, Optional<Spot>> spots = new HashMap<>();

  State(View view, Inode top) {
    this.view = view;
    this.isLive = !(view instanceof SnapshotView);
    this.top = new Spot(null, "", top);
    spots.put(top.getId(), Optional.of(this.top));
    links.put(top.getId(), Optional.empty());
  }

  View view() {
    return view;
  }

  Spot top() {
    return top;
  }

  /**
   * Reads what {@link #find} needs for the inodes, with one batch for each level of their
   * ancestors.
   */
  void prefetch(Collection<Long> inodes) throws StoreException {
    List<Long> level = unread(inodes.stream());
    while (!level.isEmpty()) {
      List<@Nullable Place> places = view.readAll(Tables.PLACES, Lists.transform(level, Key::of));
      List<Place> known = new ArrayList<>();
      List<Long> placed = new ArrayList<>();
      for (int i = 0; i < level.size(); i++) {
        Place place = places.get(i);
        links.put(level.get(i), Optional.empty());
        if (place != null && place.getParent() >= Tables.ROOT_ID) {
          known.add(place);
          placed.add(level.get(i));
        }
      }
      link(placed, known);
      level = unread(known.stream().map(Place::getParent));
    }
  }

  /** Null if the inode is not in the subtree. */
  @Nullable Spot find(long inode) throws StoreException {
    prefetch(List.of(inode));
    Deque<Link> below = new ArrayDeque<>();
    long next = inode;
    // Each inode on the way up is marked as not found until the top is reached, which also ends a
    // cycle.
    while (spots.putIfAbsent(next, Optional.empty()) == null) {
      Link link = requireNonNull(links.get(next)).orElse(null);
      if (link != null) {
        below.push(link);
        next = link.place.getParent();
      }
    }
    Spot spot = requireNonNull(spots.get(next)).orElse(null);
    while (spot != null && !below.isEmpty()) {
      Link link = below.pop();
      spot = new Spot(spot, link.place.getName().toStringUtf8(), link.inode);
      spots.put(spot.id(), Optional.of(spot));
    }
    return spot;
  }

  private void link(List<Long> inodes, List<Place> places) throws StoreException {
    List<@Nullable Inode> entries =
        view.readAll(Tables.ENTRIES, places.stream().map(Tables::entry).toList());
    for (int i = 0; i < inodes.size(); i++) {
      Inode entry = entries.get(i);
      if (entry != null && entry.getId() == inodes.get(i)) {
        links.put(entry.getId(), Optional.of(new Link(places.get(i), entry)));
      } else if (isLive) {
        throw new Restart(); // The inode was moved between the two reads.
      }
    }
  }

  private List<Long> unread(Stream<Long> inodes) {
    return inodes.distinct().filter(inode -> !links.containsKey(inode)).toList();
  }
}
