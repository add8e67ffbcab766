package dev.varve.namenode.http.fsck;

import java.io.IOException;
import java.util.List;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsConstants;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.HdfsLocatedFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;

/**
 * Walks a tree through ClientProtocol with the caller's permissions, parents first. It keeps one
 * page of the listing of each ancestor in memory.
 */
final class FsckWalker {
  /** Receives the entries. A file's status carries its blocks. */
  interface Visitor {
    /** Returns whether to go on. */
    boolean visit(String path, HdfsFileStatus entry) throws IOException;
  }

  private static final String SNAPSHOTS = "/" + HdfsConstants.DOT_SNAPSHOT_DIR;

  private final ClientProtocol clientProtocol;
  private final ReplicaLookup replicaLookup;
  private final FsckOutput output;
  private final boolean withSnapshots;
  private final Visitor visitor;

  FsckWalker(
      ClientProtocol clientProtocol,
      ReplicaLookup replicaLookup,
      FsckOutput output,
      boolean withSnapshots,
      Visitor visitor) {
    this.replicaLookup = replicaLookup;
    this.clientProtocol = clientProtocol;
    this.output = output;
    this.withSnapshots = withSnapshots;
    this.visitor = visitor;
  }

  static boolean isInSnapshot(String path) {
    return (path + "/").contains(SNAPSHOTS + "/");
  }

  /** The blocks of a file, the one being written included; none for anything else. */
  static List<LocatedBlock> blocksOf(HdfsFileStatus entry) {
    return entry instanceof HdfsLocatedFileStatus file && file.getLocatedBlocks() != null
        ? file.getLocatedBlocks().getLocatedBlocks()
        : List.of();
  }

  /** Returns whether the path exists. */
  boolean walk(String path) throws IOException {
    HdfsFileStatus top = clientProtocol.getFileInfo(path);
    if (top != null && top.isFile()) {
      top = clientProtocol.getLocatedFileInfo(path, false);
    }
    if (top != null) {
      visit(path, top);
    }
    return top != null;
  }

  private boolean visit(String path, HdfsFileStatus entry) throws IOException {
    output.keepAlive();
    String prefix = path.equals("/") ? "" : path;
    boolean hasSnapshots = withSnapshots && entry.isSnapshotEnabled() && !isInSnapshot(path);
    return visitor.visit(path, entry)
        && (!entry.isDirectory() || visitEntries(prefix))
        && (!hasSnapshots || visitSnapshots(prefix + SNAPSHOTS));
  }

  /**
   * A listing of {@code .snapshot} carries no blocks, so each snapshot of a single file is looked
   * up again with its blocks.
   */
  private boolean visitSnapshots(String directory) throws IOException {
    return forEachEntry(
        directory,
        (path, snapshot) -> {
          HdfsFileStatus top =
              snapshot.isFile() ? clientProtocol.getLocatedFileInfo(path, false) : snapshot;
          return top == null || visit(path, top);
        });
  }

  private boolean visitEntries(String prefix) throws IOException {
    return prefix.endsWith(SNAPSHOTS) ? visitSnapshots(prefix) : forEachEntry(prefix, this::visit);
  }

  private boolean forEachEntry(String prefix, Visitor action) throws IOException {
    String directory = prefix.isEmpty() ? "/" : prefix;
    DirectoryListing page = clientProtocol.getListing(directory, HdfsFileStatus.EMPTY_NAME, true);
    while (page != null) {
      List<HdfsFileStatus> entries = List.of(page.getPartialListing());
      for (int i = 0; i < entries.size(); i++) {
        HdfsFileStatus entry = entries.get(i);
        if (!entry.isDirectory() && (i == 0 || entries.get(i - 1).isDirectory())) {
          replicaLookup.expect(
              entries.stream().skip(i).takeWhile(next -> !next.isDirectory()).toList());
        }
        // An entry without a name means that a file has replaced the directory.
        if (!entry.isEmptyLocalName()
            && !action.visit(prefix + "/" + entry.getLocalName(), entry)) {
          return false;
        }
      }
      page = page.hasMore() ? clientProtocol.getListing(directory, page.getLastName(), true) : null;
    }
    return true;
  }
}
