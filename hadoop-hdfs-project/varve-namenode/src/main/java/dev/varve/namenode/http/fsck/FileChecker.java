package dev.varve.namenode.http.fsck;

import static java.util.Objects.requireNonNullElse;

import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.http.fsck.FsckBlock.FsckReplica;
import dev.varve.namenode.http.fsck.FsckResult.Counter;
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
final class FileChecker {
  /** What is wrong with one file. */
  private record Findings(List<String> problems, List<Long> missing, List<Long> corrupt) {
    boolean isDamaged() {
      return !missing.isEmpty() || !corrupt.isEmpty();
    }
  }

  private final ClientProtocol clientProtocol;
  private final ReplicaLookup replicaLookup;
  private final Request options;
  private final FsckOutput output;
  private final FsckResult result;

  FileChecker(
      ClientProtocol clientProtocol,
      ReplicaLookup replicaLookup,
      Request options,
      FsckOutput output,
      FsckResult result) {
    this.clientProtocol = clientProtocol;
    this.replicaLookup = replicaLookup;
    this.options = options;
    this.output = output;
    this.result = result;
  }

  void check(String path, HdfsFileStatus entry) throws IOException {
    if (!entry.isFile()) {
      result.add(entry.isDirectory() ? Counter.DIRECTORIES : Counter.SYMLINKS, 1);
      if (options.has("files")) {
        output.println(FsckOutput.escape(path) + (entry.isDirectory() ? " <dir>" : " <symlink>"));
      }
      return;
    }
    LocatedBlocks blocks = ((HdfsLocatedFileStatus) entry).getLocatedBlocks();
    boolean skipped = blocks.isUnderConstruction() && !options.has("openforwrite");
    result.add(skipped ? Counter.OPEN_FILES : Counter.FILES, 1);
    result.add(skipped ? Counter.OPEN_BYTES : Counter.BYTES, entry.getLen());
    result.add(skipped ? Counter.OPEN_BLOCKS : Counter.BLOCKS, blocks.locatedBlockCount());
    if (!skipped) {
      checkFile(path, entry, blocks);
    }
  }

  private void checkFile(String path, HdfsFileStatus file, LocatedBlocks blocks)
      throws IOException {
    Map<Long, FsckBlock> fsckBlocks = replicaLookup.replicasOf(file);
    Findings findings = new Findings(new ArrayList<>(), new ArrayList<>(), new ArrayList<>());
    for (LocatedBlock block : blocks.getLocatedBlocks()) {
      FsckBlock found = fsckBlocks.get(block.getBlock().getBlockId());
      if (found != null && !isBeingWritten(block, blocks)) {
        checkBlock(block.getBlock(), found, file.getReplication(), findings);
      }
    }
    addToResult(findings.missing(), Counter.MISSING_BLOCKS, Counter.MISSING_BYTES);
    addToResult(findings.corrupt(), Counter.CORRUPT_BLOCKS, Counter.CORRUPT_BYTES);
    describe(FsckOutput.escape(path), file, blocks, findings);
    if (options.has("files") && options.has("blocks")) {
      listBlocks(blocks, fsckBlocks);
    }
    if (findings.isDamaged()) {
      result.add(Counter.DAMAGED_FILES, 1);
      if (options.has("delete")) {
        output.println(FsckOutput.escape(path) + ": " + delete(path, file, blocks));
      }
    }
  }

  private void checkBlock(
      ExtendedBlock block, FsckBlock fsckBlock, int expectedReplicas, Findings findings) {
    result.addBlock(fsckBlock, expectedReplicas);
    if (fsckBlock.isCorrupt()) {
      findings.corrupt().add(block.getNumBytes());
      findings
          .problems()
          .add("CORRUPT blockpool " + block.getBlockPoolId() + " block " + block.getBlockName());
    } else if (fsckBlock.isLost()) {
      findings.missing().add(block.getNumBytes());
    } else if (fsckBlock.usable() < expectedReplicas) {
      result.add(Counter.UNDER_REPLICATED, 1);
      result.add(Counter.MISSING_REPLICAS, expectedReplicas - fsckBlock.usable());
      findings.problems().add(describeUnderReplication(block, fsckBlock, expectedReplicas));
    }
    if (fsckBlock.details().onOneRack()) {
      result.add(Counter.MISPLACED, 1);
      findings
          .problems()
          .add("Replica placement policy is violated for " + block + ". All are on one rack.");
    }
  }

  private static String describeUnderReplication(
      ExtendedBlock block, FsckBlock fsckBlock, int expectedReplicas) {
    return ("Under replicated %s. Target Replicas is %d but found %d live replica(s),"
            + " %d decommissioned replica(s), %d decommissioning replica(s).")
        .formatted(
            block,
            expectedReplicas,
            fsckBlock.live(),
            fsckBlock.count(FsckReplicaStatus.DECOMMISSIONED),
            fsckBlock.count(FsckReplicaStatus.DECOMMISSIONING));
  }

  private void addToResult(List<Long> lengths, Counter count, Counter bytes) {
    result.add(count, lengths.size());
    result.add(bytes, sum(lengths));
  }

  private void describe(String name, HdfsFileStatus file, LocatedBlocks blocks, Findings findings)
      throws IOException {
    List<String> remarks = new ArrayList<>(findings.problems());
    describeLoss("MISSING", findings.missing()).ifPresent(remarks::add);
    describeLoss("CORRUPT", findings.corrupt()).ifPresent(remarks::add);
    if (options.has("files") || blocks.isUnderConstruction()) {
      output.print(
          "%s %d bytes, replicated: replication=%d, %d block(s)%s: "
              .formatted(
                  name,
                  file.getLen(),
                  file.getReplication(),
                  blocks.locatedBlockCount(),
                  blocks.isUnderConstruction() ? ", OPENFORWRITE" : ""));
      output.println(remarks.isEmpty() ? " OK" : " " + String.join("\n ", remarks));
    } else {
      for (String remark : remarks) {
        output.println(name + ": " + remark);
      }
    }
  }

  private void listBlocks(LocatedBlocks blocks, Map<Long, FsckBlock> fsckBlocks)
      throws IOException {
    int number = 0;
    for (LocatedBlock located : blocks.getLocatedBlocks()) {
      ExtendedBlock block = located.getBlock();
      FsckBlock found = fsckBlocks.get(block.getBlockId());
      if (found == null) {
        continue;
      }
      String start = number++ + ". " + block + " len=" + block.getNumBytes();
      if (isBeingWritten(located, blocks)) {
        output.println("Under Construction Block:");
        output.println(
            start + " Expected_repl=" + located.getLocations().length + formatLocations(found));
      } else if (found.isLost() && !found.isCorrupt()) {
        output.println(start + " MISSING!");
      } else {
        output.println(start + " Live_repl=" + found.live() + formatLocations(found));
      }
    }
    output.println("");
  }

  private String formatLocations(FsckBlock fsckBlock) {
    return Stream.of("locations", "racks", "replicadetails", "upgradedomains")
            .noneMatch(options::has)
        ? ""
        : fsckBlock.replicas().stream()
            .map(this::formatLocation)
            .collect(Collectors.joining(", ", "  [", "]"));
  }

  private String formatLocation(FsckReplica replica) {
    BlockInspector.ReplicaDetails details = replica.details();
    DatanodeInfo node = details.node();
    String location =
        options.has("racks")
            ? NodeBase.getPath(node)
            : new DatanodeInfoWithStorage(node, details.storageId(), details.type()).toString();
    if (options.has("upgradedomains")) {
      location += "(ud=" + requireNonNullElse(node.getUpgradeDomain(), "undefined") + ")";
    }
    return options.has("replicadetails") ? location + "(" + replica.status().label + ")" : location;
  }

  /**
   * Serves {@code -delete}, and returns the outcome to print. It checks the file again and deletes
   * by inode id, because the path may by now name a healthy file.
   */
  private String delete(String path, HdfsFileStatus file, LocatedBlocks blocks) throws IOException {
    if (FsckWalker.isInSnapshot(path)) {
      return "not deleted, as snapshots never change";
    }
    if (blocks.isUnderConstruction()) {
      return "not deleted, as it is open";
    }
    String inode = DFSUtilClient.makePathFromFileId(file.getFileId()).toString();
    HdfsFileStatus now = clientProtocol.getLocatedFileInfo(path, false);
    boolean stillDamaged =
        now != null
            && now.getFileId() == file.getFileId()
            && replicaLookup.hasLostBlockAfterRecheck(now);
    return stillDamaged && clientProtocol.delete(inode, false)
        ? "deleted"
        : "not deleted, as it has changed or reads right again";
  }

  private static boolean isBeingWritten(LocatedBlock block, LocatedBlocks blocks) {
    return !blocks.isLastBlockComplete()
        && block.getStartOffset() == blocks.getLastLocatedBlock().getStartOffset();
  }

  private static Optional<String> describeLoss(String kind, List<Long> lengths) {
    return lengths.isEmpty()
        ? Optional.empty()
        : Optional.of(
            "%s %d blocks of total size %d B.".formatted(kind, lengths.size(), sum(lengths)));
  }

  private static long sum(List<Long> lengths) {
    return lengths.stream().mapToLong(Long::longValue).sum();
  }
}
