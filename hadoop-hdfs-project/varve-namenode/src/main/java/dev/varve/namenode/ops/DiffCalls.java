package dev.varve.namenode.ops;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import dev.varve.client.Change;
import dev.varve.client.protocol.ChangeRecord;
import dev.varve.client.protocol.Page;
import dev.varve.namenode.diff.Difference;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.ops.reports.DiffPager;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.snapshot.NestedRootCheck;
import dev.varve.namenode.snapshot.SnapshotManager;
import dev.varve.namenode.snapshot.SnapshotRootResolver;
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
  private static final int MAX_REPORT_ENTRIES = 500_000;

  /** A stock client takes this index, together with an empty path, for the end of a listing. */
  private static final int NO_INDEX = -1;

  private final CallRunner callRunner;
  private final DiffPager pager;

  public DiffCalls(Configuration conf, CallRunner callRunner) {
    this.callRunner = callRunner;
    this.pager = new DiffPager(conf);
  }

  /** Returns the whole diff in one answer, but reads each page in a transaction of its own. */
  public SnapshotDiffReport getSnapshotDiffReport(
      String path, @Nullable String from, @Nullable String to) throws IOException {
    DiffPager.Request request = request(path, from, to);
    DiffPager.DiffPage page = readPage(request, new byte[0]);
    List<Difference> all = new ArrayList<>(page.differences());
    while (!page.nextCursor().isEmpty()) {
      page = readPage(request, page.nextCursor().toByteArray());
      all.addAll(page.differences());
      if (all.size() > MAX_REPORT_ENTRIES) {
        throw new SnapshotException(
            "The diff has more than %d lines: compare two snapshots, or use hdfs dfsadmin -snapshot diff"
                .formatted(MAX_REPORT_ENTRIES));
      }
    }
    List<DiffReportEntry> entries =
        new DiffPager.DiffPage(all, page.isFromEarlier(), page.nextCursor())
            .inRequestedDirection()
            .map(
                difference ->
                    new DiffReportEntry(
                        difference.type(), toComponents(difference.path()), targetOf(difference)))
            .toList();
    return new SnapshotDiffReport(path, request.from(), request.to(), entries);
  }

  /**
   * Clients send the last path of a page back without reading it, so that field carries the cursor.
   */
  public SnapshotDiffReportListing getSnapshotDiffReportListing(
      String path, @Nullable String from, @Nullable String to, byte[] startPath, int index)
      throws IOException {
    DiffPager.DiffPage page = readPage(request(path, from, to), startPath);
    List<DiffReportListingEntry> modified = new ArrayList<>();
    List<DiffReportListingEntry> created = new ArrayList<>();
    List<DiffReportListingEntry> deleted = new ArrayList<>();
    for (Difference difference : page.differences().stream().sorted(Difference.ORDER).toList()) {
      // The flag (Apache's isReference) marks a rename, or a modified directory, whose created and
      // deleted children the client then looks for.
      boolean isReference =
          difference.type() == DiffType.MODIFY
              ? difference.isDirectory()
              : difference.target() != null;
      List<DiffReportListingEntry> list =
          switch (difference.type()) {
            case MODIFY -> modified;
            case CREATE -> created;
            case DELETE, RENAME -> deleted;
          };
      list.add(
          new DiffReportListingEntry(
              difference.groupId(),
              difference.inode(),
              toComponents(difference.path()),
              isReference,
              targetOf(difference)));
    }
    return new SnapshotDiffReportListing(
        page.nextCursor().toByteArray(),
        modified,
        created,
        deleted,
        NO_INDEX,
        page.isFromEarlier());
  }

  Page<Change> diff(String path, String from, String to, byte[] cursor) throws IOException {
    return toChanges(readPage(request(path, from, to), cursor));
  }

  /**
   * The diff from the current tree to the snapshot. A changed modification time counts too, because
   * a rollback restores it.
   */
  Page<Change> previewRollback(String path, String name, boolean force, byte[] cursor)
      throws IOException {
    return toChanges(
        read(
            Call.of("previewRollback", "roll back", path)
                .withDestination(SnapshotRootResolver.snapshotPath(path, name)),
            cursor,
            reader -> {
              reader.permissions().checkSuperuser("rollback");
              if (cursor.length == 0) {
                ResolvedInode root = SnapshotRootResolver.find(reader, path);
                Snapshot snapshot = SnapshotManager.getByName(reader, root, name);
                SubtreeFreezer.awaitNoneBeneath(reader, root);
                NestedRootCheck.rootsToRemove(
                    reader, requireNonNull(reader.findById(root.id())), snapshot, force);
              }
              return pager.readPage(reader, new DiffPager.Request(path, "", name, true), cursor);
            }));
  }

  private DiffPager.DiffPage readPage(DiffPager.Request request, byte[] cursor) throws IOException {
    return read(
        Call.of("computeSnapshotDiff", "compare snapshots of", request.path()),
        cursor,
        reader -> pager.readPage(reader, request, cursor));
  }

  /** Of the pages that succeed, only the first is written to the audit log. */
  private DiffPager.DiffPage read(
      Call call, byte[] cursor, NamespaceRunner.ReadBody<DiffPager.DiffPage> body)
      throws IOException {
    return cursor.length == 0 ? callRunner.read(call, body) : callRunner.readUnaudited(call, body);
  }

  private static DiffPager.Request request(
      String path, @Nullable String from, @Nullable String to) {
    return new DiffPager.Request(path, snapshotNameOf(from), snapshotNameOf(to), false);
  }

  private static String snapshotNameOf(@Nullable String given) {
    return given == null || given.equals(".") ? "" : given;
  }

  private static Page<Change> toChanges(DiffPager.DiffPage page) {
    return new Page<>(
        page.inRequestedDirection().map(DiffCalls::toChange).toList(),
        page.nextCursor().toByteArray());
  }

  private static Change toChange(Difference difference) {
    return new ChangeRecord(
        difference.type(),
        String.join("/", difference.path()),
        Optional.ofNullable(difference.target()).map(target -> String.join("/", target)));
  }

  private static byte @Nullable [][] targetOf(Difference difference) {
    List<String> target = difference.target();
    return target == null ? null : toComponents(target);
  }

  private static byte[][] toComponents(List<String> path) {
    return path.stream().map(name -> name.getBytes(UTF_8)).toArray(byte[][]::new);
  }
}
