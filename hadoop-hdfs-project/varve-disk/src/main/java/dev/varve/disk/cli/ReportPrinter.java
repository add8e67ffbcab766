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
record ReportPrinter(PrintStream out) {
  void printInfo(Path disk, DiskStatus status) {
    printField("Disk", disk);
    printField("Format version", status.formatVersion());
    printSize("Size", status.size());
    printSize("Block size", status.blockSize());
    printSize("Segment size", status.segmentSize());
    printSize("Allocated", status.allocatedBytes());
    printSize("Stored", status.storedBytes());
    printSize("Shared", status.sharedBytes());
    printField("Snapshots", status.snapshots().size());
    if (!status.snapshots().isEmpty()) {
      out.println();
      printSnapshots(status);
    }
  }

  void printSnapshots(DiskStatus status) {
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
    printTable(rows);
  }

  void printUsage(List<SegmentUsage> segments) {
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
    printTable(rows);
  }

  void printCleanResult(CleanResult result) {
    out.println(
        "Deleted "
            + result.deletedSegments()
            + " segments ("
            + Sizes.format(result.deletedBytes())
            + ") after copying "
            + Sizes.format(result.copiedBytes()));
  }

  private void printSize(String name, long bytes) {
    printField(name, Sizes.format(bytes) + " (" + bytes + " bytes)");
  }

  private void printField(String name, Object value) {
    out.println(Strings.padEnd(name + ":", 16, ' ') + value);
  }

  private void printTable(List<List<String>> rows) {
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
