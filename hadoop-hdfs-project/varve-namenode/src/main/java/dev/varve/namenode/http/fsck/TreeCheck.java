package dev.varve.namenode.http.fsck;

import static java.util.Objects.requireNonNullElse;

import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.http.fsck.Replicas.Rated;
import dev.varve.namenode.http.fsck.Totals.Figure;
import dev.varve.namenode.http.routing.Request;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.DFSUtilClient;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.DatanodeInfoWithStorage;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.HdfsLocatedFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.net.NodeBase;

/** Checks the blocks of each file that the walk visits, and prints what the options ask for. */
final class TreeCheck {
  /** What is wrong with one file. */
  private record Findings(List<String> complaints, List<Long> missing, List<Long> corrupt) {
    boolean isDamaged() {
      return !missing.isEmpty() || !corrupt.isEmpty();
    }
  }

  private final ClientProtocol files;
  private final Survey survey;
  private final Request options;
  private final Report report;
  private final Totals totals;

  TreeCheck(ClientProtocol files, Survey survey, Request options, Report report, Totals totals) {
    this.files = files;
    this.survey = survey;
    this.options = options;
    this.report = report;
    this.totals = totals;
  }

  void check(String path, HdfsFileStatus entry) throws IOException {
    if (!entry.isFile()) {
      totals.add(entry.isDirectory() ? Figure.DIRECTORIES : Figure.SYMLINKS, 1);
      if (options.has("files")) {
        report.line(Report.printable(path) + (entry.isDirectory() ? " <dir>" : " <symlink>"));
      }
      return;
    }
    LocatedBlocks blocks = ((HdfsLocatedFileStatus) entry).getLocatedBlocks();
    boolean skipped = blocks.isUnderConstruction() && !options.has("openforwrite");
    totals.add(skipped ? Figure.OPEN_FILES : Figure.FILES, 1);
    totals.add(skipped ? Figure.OPEN_BYTES : Figure.BYTES, entry.getLen());
    totals.add(skipped ? Figure.OPEN_BLOCKS : Figure.BLOCKS, blocks.locatedBlockCount());
    if (!skipped) {
      checkFile(path, entry, blocks);
    }
  }

  private void checkFile(String path, HdfsFileStatus file, LocatedBlocks blocks)
      throws IOException {
    Map<Long, Replicas> replicas = survey.replicasOf(file);
    Findings findings = new Findings(new ArrayList<>(), new ArrayList<>(), new ArrayList<>());
    for (LocatedBlock block : blocks.getLocatedBlocks()) {
      Replicas found = replicas.get(block.getBlock().getBlockId());
      if (found != null && !isBeingWritten(block, blocks)) {
        examine(block.getBlock(), found, file.getReplication(), findings);
      }
    }
    tally(findings.missing(), Figure.MISSING_BLOCKS, Figure.MISSING_BYTES);
    tally(findings.corrupt(), Figure.CORRUPT_BLOCKS, Figure.CORRUPT_BYTES);
    describe(Report.printable(path), file, blocks, findings);
    if (options.has("files") && options.has("blocks")) {
      listBlocks(blocks, replicas);
    }
    if (findings.isDamaged()) {
      totals.add(Figure.DAMAGED_FILES, 1);
      if (options.has("delete")) {
        report.line(Report.printable(path) + ": " + delete(path, file, blocks));
      }
    }
  }

  private void examine(ExtendedBlock block, Replicas replicas, int wanted, Findings findings) {
    totals.count(replicas, wanted);
    if (replicas.isCorrupt()) {
      findings.corrupt().add(block.getNumBytes());
      findings
          .complaints()
          .add("CORRUPT blockpool " + block.getBlockPoolId() + " block " + block.getBlockName());
    } else if (replicas.isLost()) {
      findings.missing().add(block.getNumBytes());
    } else if (replicas.sound() < wanted) {
      totals.add(Figure.UNDER_REPLICATED, 1);
      totals.add(Figure.MISSING_REPLICAS, wanted - replicas.sound());
      findings.complaints().add(shortfall(block, replicas, wanted));
    }
    if (replicas.block().onOneRack()) {
      totals.add(Figure.MISPLACED, 1);
      findings
          .complaints()
          .add("Replica placement policy is violated for " + block + ". All are on one rack.");
    }
  }

  private static String shortfall(ExtendedBlock block, Replicas replicas, int wanted) {
    return ("Under replicated %s. Target Replicas is %d but found %d live replica(s),"
            + " %d decommissioned replica(s), %d decommissioning replica(s).")
        .formatted(
            block,
            wanted,
            replicas.live(),
            replicas.count(Standing.DECOMMISSIONED),
            replicas.count(Standing.DECOMMISSIONING));
  }

  private void tally(List<Long> lengths, Figure count, Figure bytes) {
    totals.add(count, lengths.size());
    totals.add(bytes, sum(lengths));
  }

  private void describe(String name, HdfsFileStatus file, LocatedBlocks blocks, Findings findings)
      throws IOException {
    List<String> remarks = new ArrayList<>(findings.complaints());
    lossOf("MISSING", findings.missing()).ifPresent(remarks::add);
    lossOf("CORRUPT", findings.corrupt()).ifPresent(remarks::add);
    if (options.has("files") || blocks.isUnderConstruction()) {
      report.text(
          "%s %d bytes, replicated: replication=%d, %d block(s)%s: "
              .formatted(
                  name,
                  file.getLen(),
                  file.getReplication(),
                  blocks.locatedBlockCount(),
                  blocks.isUnderConstruction() ? ", OPENFORWRITE" : ""));
      report.line(remarks.isEmpty() ? " OK" : " " + String.join("\n ", remarks));
    } else {
      for (String remark : remarks) {
        report.line(name + ": " + remark);
      }
    }
  }

  private void listBlocks(LocatedBlocks blocks, Map<Long, Replicas> replicas) throws IOException {
    int number = 0;
    for (LocatedBlock located : blocks.getLocatedBlocks()) {
      ExtendedBlock block = located.getBlock();
      Replicas found = replicas.get(block.getBlockId());
      if (found == null) {
        continue;
      }
      String start = number++ + ". " + block + " len=" + block.getNumBytes();
      if (isBeingWritten(located, blocks)) {
        report.line("Under Construction Block:");
        report.line(start + " Expected_repl=" + located.getLocations().length + places(found));
      } else if (found.isLost() && !found.isCorrupt()) {
        report.line(start + " MISSING!");
      } else {
        report.line(start + " Live_repl=" + found.live() + places(found));
      }
    }
    report.line("");
  }

  private String places(Replicas replicas) {
    return Stream.of("locations", "racks", "replicadetails", "upgradedomains")
            .noneMatch(options::has)
        ? ""
        : replicas.all().stream().map(this::place).collect(Collectors.joining(", ", "  [", "]"));
  }

  private String place(Rated rated) {
    BlockInspector.Replica replica = rated.replica();
    DatanodeInfo node = replica.node();
    String place =
        options.has("racks")
            ? NodeBase.getPath(node)
            : new DatanodeInfoWithStorage(node, replica.storageId(), replica.type()).toString();
    if (options.has("upgradedomains")) {
      place += "(ud=" + requireNonNullElse(node.getUpgradeDomain(), "undefined") + ")";
    }
    return options.has("replicadetails") ? place + "(" + rated.standing().label + ")" : place;
  }

  /**
   * Serves {@code -delete}, and returns the outcome to print. It checks the file again and deletes
   * by inode id, because the path may by now name a healthy file.
   */
  private String delete(String path, HdfsFileStatus file, LocatedBlocks blocks) throws IOException {
    if (Walk.isInSnapshot(path)) {
      return "not deleted, as snapshots never change";
    }
    if (blocks.isUnderConstruction()) {
      return "not deleted, as it is open";
    }
    String inode = DFSUtilClient.makePathFromFileId(file.getFileId()).toString();
    HdfsFileStatus now = files.getLocatedFileInfo(path, false);
    boolean stillDamaged =
        now != null && now.getFileId() == file.getFileId() && survey.isBeyondRepair(now);
    return stillDamaged && files.delete(inode, false)
        ? "deleted"
        : "not deleted, as it has changed or reads right again";
  }

  private static boolean isBeingWritten(LocatedBlock block, LocatedBlocks blocks) {
    return !blocks.isLastBlockComplete()
        && block.getStartOffset() == blocks.getLastLocatedBlock().getStartOffset();
  }

  private static Optional<String> lossOf(String kind, List<Long> lengths) {
    return lengths.isEmpty()
        ? Optional.empty()
        : Optional.of(
            "%s %d blocks of total size %d B.".formatted(kind, lengths.size(), sum(lengths)));
  }

  private static long sum(List<Long> lengths) {
    return lengths.stream().mapToLong(Long::longValue).sum();
  }
}
