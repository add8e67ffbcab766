package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.varve.client.Change;
import dev.varve.client.protocol.ChangeRecord;
import dev.varve.client.protocol.Page;
import dev.varve.namenode.diff.Difference;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.snapshot.DoomedRoots;
import dev.varve.namenode.snapshot.Snapshots;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffReportEntry;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReport.DiffType;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReportListing;
import org.apache.hadoop.hdfs.protocol.SnapshotDiffReportListing.DiffReportListingEntry;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.jspecify.annotations.Nullable;

/**
 * The calls that compare two snapshots, or a snapshot with the current tree: Apache's two, and
 * Varve's own.
 */
public final class DiffCalls {
  private static final int MOST_LINES_AT_ONCE = 500_000;

  /** A stock client takes this index, together with an empty path, for the end of a listing. */
  private static final int NO_INDEX = -1;

  private final Operations operations;
  private final DiffPages pages;

  public DiffCalls(Configuration conf, Operations operations) {
    this.operations = operations;
    this.pages = new DiffPages(conf);
  }

  /** Returns the whole diff in one answer, but reads each page in a transaction of its own. */
  public SnapshotDiffReport getSnapshotDiffReport(
      String path, @Nullable String from, @Nullable String to) throws IOException {
    DiffPages.Request request = request(path, from, to);
    DiffPages.Lines page = page(request, new byte[0]);
    List<Difference> all = new ArrayList<>(page.forwards());
    while (!page.next().isEmpty()) {
      page = page(request, page.next().toByteArray());
      all.addAll(page.forwards());
      if (all.size() > MOST_LINES_AT_ONCE) {
        throw new SnapshotException(
            "The diff has more than %d lines: compare two snapshots, or use hdfs dfsadmin -snapshot diff"
                .formatted(MOST_LINES_AT_ONCE));
      }
    }
    List<DiffReportEntry> entries =
        new DiffPages.Lines(all, page.isFromEarlier(), page.next())
            .asRequested()
            .map(line -> new DiffReportEntry(line.type(), bytes(line.path()), targetOf(line)))
            .toList();
    return new SnapshotDiffReport(path, request.from(), request.to(), entries);
  }

  /**
   * Clients send the last path of a page back without reading it, so that field carries the cursor.
   */
  public SnapshotDiffReportListing getSnapshotDiffReportListing(
      String path, @Nullable String from, @Nullable String to, byte[] startPath, int index)
      throws IOException {
    DiffPages.Lines page = page(request(path, from, to), startPath);
    List<DiffReportListingEntry> modified = new ArrayList<>();
    List<DiffReportListingEntry> created = new ArrayList<>();
    List<DiffReportListingEntry> deleted = new ArrayList<>();
    for (Difference line : page.forwards().stream().sorted(Difference.ORDER).toList()) {
      // The flag (Apache's isReference) marks a rename, or a modified directory, whose created and
      // deleted children the client then looks for.
      boolean flag = line.type() == DiffType.MODIFY ? line.isDirectory() : line.target() != null;
      List<DiffReportListingEntry> list =
          switch (line.type()) {
            case MODIFY -> modified;
            case CREATE -> created;
            case DELETE, RENAME -> deleted;
          };
      list.add(
          new DiffReportListingEntry(
              line.heading(), line.inode(), bytes(line.path()), flag, targetOf(line)));
    }
    return new SnapshotDiffReportListing(
        page.next().toByteArray(), modified, created, deleted, NO_INDEX, page.isFromEarlier());
  }

  Page<Change> diff(String path, String from, String to, byte[] cursor) throws IOException {
    return changes(page(request(path, from, to), cursor));
  }

  /**
   * The diff from the current tree to the snapshot. A changed modification time counts too, because
   * a rollback restores it.
   */
  Page<Change> previewRollback(String path, String name, boolean force, byte[] cursor)
      throws IOException {
    return changes(
        read(
            Call.of("previewRollback", "roll back", path).to(Roots.pathOf(path, name)),
            cursor,
            tree -> {
              tree.permissions().checkSuperuser("rollback");
              if (cursor.length == 0) {
                Node root = Roots.find(tree, path);
                Snapshot snapshot = Snapshots.named(tree, root, name);
                Freezes.awaitNoneBeneath(tree, root);
                DoomedRoots.of(tree, requireNonNull(tree.find(root.id())), snapshot, force);
              }
              return pages.page(tree, new DiffPages.Request(path, "", name, true), cursor);
            }));
  }

  private DiffPages.Lines page(DiffPages.Request request, byte[] cursor) throws IOException {
    return read(
        Call.of("computeSnapshotDiff", "compare snapshots of", request.path()),
        cursor,
        tree -> pages.page(tree, request, cursor));
  }

  /** Of the pages that succeed, only the first is written to the audit log. */
  private DiffPages.Lines read(Call call, byte[] cursor, Namespaces.Reading<DiffPages.Lines> body)
      throws IOException {
    return cursor.length == 0 ? operations.read(call, body) : operations.prepare(call, body);
  }

  private static DiffPages.Request request(
      String path, @Nullable String from, @Nullable String to) {
    return new DiffPages.Request(path, nameOf(from), nameOf(to), false);
  }

  private static String nameOf(@Nullable String given) {
    return given == null || given.equals(".") ? "" : given;
  }

  private static Page<Change> changes(DiffPages.Lines page) {
    return new Page<>(
        page.asRequested().map(DiffCalls::change).toList(), page.next().toByteArray());
  }

  private static Change change(Difference line) {
    return new ChangeRecord(
        line.type(),
        String.join("/", line.path()),
        Optional.ofNullable(line.target()).map(target -> String.join("/", target)));
  }

  private static byte @Nullable [][] targetOf(Difference line) {
    List<String> target = line.target();
    return target == null ? null : bytes(target);
  }

  private static byte[][] bytes(List<String> path) {
    return path.stream().map(name -> name.getBytes(UTF_8)).toArray(byte[][]::new);
  }
}
