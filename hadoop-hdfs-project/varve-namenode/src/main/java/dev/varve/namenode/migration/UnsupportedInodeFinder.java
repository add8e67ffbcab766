package dev.varve.namenode.migration;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.LinkedHashMultiset;
import com.google.common.collect.ListMultimap;
import com.google.common.collect.Multiset;
import dev.varve.dal.StoreLimits;
import dev.varve.namenode.inode.Inodes;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.inode.rows.FileExtent;
import dev.varve.namenode.inode.rows.InodeLocation;
import dev.varve.namenode.migration.rows.InodeVersion;
import dev.varve.namenode.migration.rows.LocationInSnapshots;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.XAttrStorage;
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
final class UnsupportedInodeFinder {
  private static final int MAX_EXAMPLES = 5;
  private static final Set<String> ENCRYPTION =
      Set.of(
          HdfsServerConstants.CRYPTO_XATTR_ENCRYPTION_ZONE,
          HdfsServerConstants.CRYPTO_XATTR_FILE_ENCRYPTION_INFO);

  private final ScratchDatabase scratch;
  private final ImageMetadata image;
  private final Multiset<String> counts = LinkedHashMultiset.create();
  private final ListMultimap<String, String> examples = ArrayListMultimap.create();

  UnsupportedInodeFinder(ScratchDatabase scratch, ImageMetadata image) {
    this.scratch = scratch;
    this.image = image;
  }

  void inspect(InodeHistory inode) throws IOException {
    Set<InodeVersion> visible = inode.visibleVersions();
    InodeVersion now = inode.versionAt(ScratchDatabase.CURRENT_STATE_ID);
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
        inode.isLive() && hasAnyXAttr(now, Set.of(HdfsServerConstants.XATTR_ERASURECODING_POLICY)));
    note(
        inode, "encrypted", visible.stream().anyMatch(version -> hasAnyXAttr(version, ENCRYPTION)));
    note(
        inode,
        "with too many or too large extended attributes",
        visible.stream().anyMatch(UnsupportedInodeFinder::hasOversizedXAttrs));
    note(
        inode,
        "whose blocks do not fit their length or block size",
        visible.stream().anyMatch(UnsupportedInodeFinder::hasInconsistentBlocks));
    note(
        inode,
        "with a name that is over 1,024 bytes or not UTF-8",
        inode.locations().stream()
            .map(located -> located.getPlace().getName())
            .anyMatch(name -> !name.isValidUtf8() || !Inodes.fitsInKey(name.toStringUtf8())));
  }

  void throwIfAny() throws IOException {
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
                                  kind.getCount() > MAX_EXAMPLES ? ", ..." : ""))
                  .collect(Collectors.joining(" ")));
    }
  }

  private void note(InodeHistory inode, String kind, boolean applies) throws IOException {
    if (applies && counts.add(kind, 1) < MAX_EXAMPLES) {
      LocationInSnapshots located = inode.locations().get(0);
      examples.put(
          kind,
          (located.getSpansCount() == 0
                  ? pathOf(inode.id, 0, ScratchDatabase.CURRENT_STATE_ID)
                  : pathOf(
                      inode.id, located.getSpans(0).getRoot(), located.getSpans(0).getThrough()))
              .toString());
    }
  }

  private HdfsPath pathOf(long inode, long root, long snapshot) throws IOException {
    if (inode == root) {
      return pathOf(root, 0, ScratchDatabase.CURRENT_STATE_ID)
          .child(HdfsConstants.DOT_SNAPSHOT_DIR)
          .child(requireNonNull(image.snapshotsOf(root).get(snapshot)).getName());
    }
    InodeLocation location = new InodeHistory(scratch, inode).locationAt(root, snapshot);
    return location == null || inode == NamespaceTables.ROOT_INODE_ID
        ? HdfsPath.ROOT
        : pathOf(location.getParent(), root, snapshot).child(location.getName().toStringUtf8());
  }

  private static boolean hasAnyXAttr(InodeVersion version, Set<String> xattrs) {
    return version.getXattrsList().stream().anyMatch(xattr -> xattrs.contains(xattr.getName()));
  }

  private static boolean hasOversizedXAttrs(InodeVersion version) {
    return version.getXattrsCount() > XAttrStorage.MAX_PER_INODE
        || version.getXattrsList().stream()
            .anyMatch(xattr -> xattr.getSerializedSize() > StoreLimits.MAX_VALUE_BYTES / 2);
  }

  private static boolean hasInconsistentBlocks(InodeVersion version) {
    List<FileExtent> extents = InodeHistory.extentsOf(version);
    return !version.getErasureCoded()
        && (extents.stream().mapToLong(FileExtent::getLength).sum() != version.getLength()
            || extents.stream()
                .anyMatch(extent -> extent.getLength() > version.getAttributes().getBlockSize()));
  }
}
