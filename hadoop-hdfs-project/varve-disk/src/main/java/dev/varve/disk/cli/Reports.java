package dev.varve.disk.cli;

import com.google.common.base.Strings;
import dev.varve.disk.CleanResult;
import dev.varve.disk.DiskSnapshot;
import dev.varve.disk.DiskStatus;
import dev.varve.disk.SegmentUsage;
import java.io.PrintStream;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import org.apache.hadoop.fs.Path;

/** Prints the output of the subcommands. */
record Reports(PrintStream out) {
  void info(Path disk, DiskStatus status) {
    field("Disk", disk);
    field("Format version", status.formatVersion());
    size("Size", status.size());
    size("Block size", status.blockSize());
    size("Segment size", status.segmentSize());
    size("Allocated", status.allocatedBytes());
    size("Stored", status.storedBytes());
    size("Shared", status.sharedBytes());
    field("Snapshots", status.snapshots().size());
    if (!status.snapshots().isEmpty()) {
      out.println();
      snapshots(status);
    }
  }

  void snapshots(DiskStatus status) {
    List<List<String>> rows = new ArrayList<>();
    rows.add(List.of("NAME", "PARENT", "CREATED", "ALLOCATED", ""));
    for (DiskSnapshot snapshot : status.snapshots()) {
      rows.add(
          List.of(
              snapshot.name(),
              snapshot.parent().orElse("-"),
              Instant.ofEpochSecond(snapshot.created().getEpochSecond()).toString(),
              Sizes.format(snapshot.allocatedBytes()),
              status.base().equals(Optional.of(snapshot.name())) ? "(base of the disk)" : ""));
    }
    table(rows);
  }

  void usage(List<SegmentUsage> segments) {
    List<List<String>> rows = new ArrayList<>();
    rows.add(List.of("SEGMENT", "LENGTH", "LIVE", "KEPT", ""));
    for (SegmentUsage segment : segments) {
      rows.add(
          List.of(
              "" + segment.segment(),
              "" + segment.length(),
              "" + segment.liveBytes(),
              "" + segment.keptBytes(),
              segment.shared() ? "(shared)" : ""));
    }
    table(rows);
  }

  void cleaned(CleanResult result) {
    out.println(
        "Deleted "
            + result.deletedSegments()
            + " segments ("
            + Sizes.format(result.deletedBytes())
            + ") after copying "
            + Sizes.format(result.copiedBytes()));
  }

  private void size(String name, long bytes) {
    field(name, Sizes.format(bytes) + " (" + bytes + " bytes)");
  }

  private void field(String name, Object value) {
    out.println(Strings.padEnd(name + ":", 16, ' ') + value);
  }

  private void table(List<List<String>> rows) {
    int[] widths = new int[rows.get(0).size()];
    Arrays.setAll(widths, i -> rows.stream().mapToInt(row -> row.get(i).length()).max().orElse(0));
    for (List<String> row : rows) {
      StringBuilder line = new StringBuilder();
      for (int i = 0; i < widths.length; i++) {
        line.append(Strings.padEnd(row.get(i), widths[i] + 2, ' '));
      }
      out.println(line.toString().stripTrailing());
    }
  }
}
