package dev.varve.namenode.migration;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.LinkedHashMultiset;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Multiset;
import dev.varve.dal.Limits;
import dev.varve.namenode.migration.rows.Sighting;
import dev.varve.namenode.migration.rows.Version;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Inodes;
import dev.varve.namenode.namespace.Tables;
import dev.varve.namenode.namespace.XAttrs;
import dev.varve.namenode.namespace.rows.FileExtent;
import dev.varve.namenode.namespace.rows.Place;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.stream.Collectors;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;

/**
 * Finds the inodes that cannot be imported, such as open, encrypted or erasure-coded files, before
 * anything is written.
 */
final class Obstacles {
  private static final int EXAMPLES = 5;
  private static final Set<String> ENCRYPTION =
      Set.of(
          HdfsServerConstants.CRYPTO_XATTR_ENCRYPTION_ZONE,
          HdfsServerConstants.CRYPTO_XATTR_FILE_ENCRYPTION_INFO);

  private final Scratch scratch;
  private final Image image;
  private final Multiset<String> counts = LinkedHashMultiset.create();
  private final ListMultimap<String, String> examples = ArrayListMultimap.create();

  Obstacles(Scratch scratch, Image image) {
    this.scratch = scratch;
    this.image = image;
  }

  void inspect(InodeHistory inode) throws IOException {
    Set<Version> visible = inode.visibleVersions();
    Version now = inode.at(Scratch.LIVE);
    note(
        inode,
        "open for writing (close them, or run 'hdfs debug recoverLease')",
        inode.isLive() && now.getOpen());
    note(
        inode,
        "erasure-coded (copy them to a replicated directory)",
        !visible.isEmpty() && now.getErasureCoded());
    note(
        inode,
        "with an erasure coding policy (run 'hdfs ec -unsetPolicy')",
        inode.isLive() && has(now, Set.of(HdfsServerConstants.XATTR_ERASURECODING_POLICY)));
    note(inode, "encrypted", visible.stream().anyMatch(version -> has(version, ENCRYPTION)));
    note(
        inode,
        "with too many or too large extended attributes",
        visible.stream().anyMatch(Obstacles::hasOversizedXAttrs));
    note(
        inode,
        "whose blocks do not fit their length or block size",
        visible.stream().anyMatch(Obstacles::hasMisfitBlocks));
    note(
        inode,
        "with a name that is over 1,024 bytes or not UTF-8",
        inode.sightings().stream()
            .map(sighting -> sighting.getPlace().getName())
            .anyMatch(name -> !name.isValidUtf8() || !Inodes.fitsInKey(name.toStringUtf8())));
  }

  void refuseIfAny() throws IOException {
    if (!counts.isEmpty()) {
      throw new IOException(
          "Nothing was imported, as the image has inodes that Varve cannot carry. "
              + counts.entrySet().stream()
                  .map(
                      kind ->
                          "%d %s: %s%s."
                              .formatted(
                                  kind.getCount(),
                                  kind.getElement(),
                                  String.join(", ", examples.get(kind.getElement())),
                                  kind.getCount() > EXAMPLES ? ", ..." : ""))
                  .collect(Collectors.joining(" ")));
    }
  }

  private void note(InodeHistory inode, String kind, boolean applies) throws IOException {
    if (applies && counts.add(kind, 1) < EXAMPLES) {
      Sighting sighting = inode.sightings().get(0);
      examples.put(
          kind,
          (sighting.getSpansCount() == 0
                  ? pathOf(inode.id, 0, Scratch.LIVE)
                  : pathOf(
                      inode.id, sighting.getSpans(0).getRoot(), sighting.getSpans(0).getThrough()))
              .toString());
    }
  }

  private HdfsPath pathOf(long inode, long root, long snapshot) throws IOException {
    if (inode == root) {
      return pathOf(root, 0, Scratch.LIVE)
          .child(HdfsConstants.DOT_SNAPSHOT_DIR)
          .child(requireNonNull(image.snapshotsOf(root).get(snapshot)).getName());
    }
    Place place = new InodeHistory(scratch, inode).placeAt(root, snapshot);
    return place == null || inode == Tables.ROOT_ID
        ? HdfsPath.ROOT
        : pathOf(place.getParent(), root, snapshot).child(place.getName().toStringUtf8());
  }

  private static boolean has(Version version, Set<String> xattrs) {
    return version.getXattrsList().stream().anyMatch(xattr -> xattrs.contains(xattr.getName()));
  }

  private static boolean hasOversizedXAttrs(Version version) {
    return version.getXattrsCount() > XAttrs.MOST
        || version.getXattrsList().stream()
            .anyMatch(xattr -> xattr.getSerializedSize() > Limits.MAX_VALUE_BYTES / 2);
  }

  private static boolean hasMisfitBlocks(Version version) {
    List<FileExtent> extents = InodeHistory.extentsOf(version);
    return !version.getErasureCoded()
        && (extents.stream().mapToLong(FileExtent::getLength).sum() != version.getLength()
            || extents.stream()
                .anyMatch(extent -> extent.getLength() > version.getAttributes().getBlockSize()));
  }
}
