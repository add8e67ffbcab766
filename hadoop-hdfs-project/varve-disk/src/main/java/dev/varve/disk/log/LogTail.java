package dev.varve.disk.log;

import dev.varve.disk.format.DamageException;
import dev.varve.disk.format.IndexChange;
import dev.varve.disk.format.LogPosition;
import dev.varve.disk.store.DiskDirectory;
import dev.varve.disk.store.WriterLease;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.NavigableSet;

/**
 * The result of rolling the log forward from a checkpoint.
 *
 * @param changes the index changes up to the last commit record, in order
 * @param next the position at which the new writer starts
 */
public record LogTail(List<IndexChange> changes, LogPosition next) {
  /** Stops the previous writer, and reads what it wrote after its last checkpoint. */
  public static LogTail recover(WriterLease lease, LogPosition start) throws IOException {
    DiskDirectory disk = lease.disk();
    NavigableSet<Integer> segments = lease.closeSegmentsFrom(start.segment());
    List<IndexChange> changes = new ArrayList<>();
    int committed = 0;
    long sequence = start.sequence();
    int segment = start.segment();
    for (int offset = start.offset(); offset > 0 || segments.ceiling(segment) != null; offset = 0) {
      if (!segments.contains(segment)) {
        throw new DamageException(disk.segmentPath(segment), "it is missing");
      }
      try (RecordScanner scanner = new RecordScanner(disk, segment, offset)) {
        for (var record = scanner.next(); record.isPresent(); record = scanner.next()) {
          if (record.get().sequence() != sequence++) {
            throw new DamageException(
                disk.segmentPath(Math.max(start.segment(), segment - 1)),
                "records are missing before " + disk.segmentPath(segment).getName());
          }
          changes.addAll(record.get().changes());
          committed = record.get().commit() ? changes.size() : committed;
        }
      }
      segment++;
    }
    return new LogTail(changes.subList(0, committed), new LogPosition(segment, 0, sequence));
  }

  /** Stops the previous writer, and returns a position beyond all that it wrote. */
  public static LogPosition skip(WriterLease lease, LogPosition start) throws IOException {
    NavigableSet<Integer> segments = lease.closeSegmentsFrom(start.segment());
    return LogPosition.startOf((segments.isEmpty() ? start.segment() : segments.last()) + 1);
  }
}
