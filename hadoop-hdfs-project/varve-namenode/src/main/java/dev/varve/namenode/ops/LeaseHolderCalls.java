package dev.varve.namenode.ops;

import dev.varve.namenode.blocks.BlockManager;
import dev.varve.namenode.blocks.datanodes.FavoredNodeResolver;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.LeaseManager;
import dev.varve.namenode.files.WriteFileOps;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import java.io.IOException;
import java.util.EnumSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.hdfs.AddBlockFlag;
import org.apache.hadoop.hdfs.protocol.DatanodeID;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.jspecify.annotations.Nullable;

/**
 * The calls of a client that has a file open for writing. They find the file by its id, even if it
 * has been renamed.
 */
public final class LeaseHolderCalls {
  private final CallRunner callRunner;
  private final FileServices fileServices;
  private final FavoredNodeResolver favoredNodeResolver = new FavoredNodeResolver();

  public LeaseHolderCalls(CallRunner callRunner, FileServices fileServices) {
    this.callRunner = callRunner;
    this.fileServices = fileServices;
  }

  public LocatedBlock addBlock(
      String src,
      String clientName,
      @Nullable ExtendedBlock previous,
      DatanodeInfo @Nullable [] excluded,
      long fileId,
      String @Nullable [] favoredNodes,
      @Nullable EnumSet<AddBlockFlag> flags)
      throws IOException {
    List<String> favoredAddresses = favoredNodeResolver.withAddresses(listOf(favoredNodes));
    return callRunner.writeIdempotent(
        Call.unaudited("add block to", src),
        namespace ->
            fileServices
                .writeFileOps()
                .addBlock(
                    namespace,
                    lockAndCheckLease(namespace, src, fileId, clientName),
                    previous,
                    new BlockManager.PlacementHints(
                        namespace.caller().clientMachine(),
                        listOf(excluded),
                        favoredAddresses,
                        flags == null ? Set.of() : flags)));
  }

  public void abandonBlock(ExtendedBlock block, long fileId, String src, String clientName)
      throws IOException {
    callRunner.writeIdempotent(
        Call.unaudited("abandon block " + block + " for file", src),
        namespace -> {
          fileServices
              .writeFileOps()
              .abandonBlock(
                  namespace, lockAndCheckLease(namespace, src, fileId, clientName), block);
          return true;
        });
  }

  public void fsync(String src, long fileId, String clientName, long lastBlockLength)
      throws IOException {
    callRunner.writeIdempotent(
        Call.unaudited("fsync file", src),
        namespace -> {
          fileServices
              .writeFileOps()
              .fsync(
                  namespace,
                  lockAndCheckLease(namespace, src, fileId, clientName),
                  lastBlockLength);
          return true;
        });
  }

  /**
   * Does not wait for block reports, because the whole pipeline has acknowledged the block to the
   * client. Returns false, for the client to retry, only if that pipeline was shorter than the
   * minimum replication.
   */
  public boolean complete(String src, String clientName, @Nullable ExtendedBlock last, long fileId)
      throws IOException {
    return callRunner.writeIdempotent(
        Call.unaudited("complete file", src),
        namespace -> {
          ResolvedInode file = namespace.lock().openFile(src, fileId);
          return (file != null && WriteFileOps.isCompletedWith(file, last))
              || fileServices
                  .writeFileOps()
                  .complete(
                      namespace,
                      LeaseManager.checkLease(namespace.caller(), file, src, fileId, clientName),
                      last);
        });
  }

  public LocatedBlock getAdditionalDatanode(
      String src,
      long fileId,
      ExtendedBlock block,
      DatanodeInfo[] existing,
      String @Nullable [] storageIds,
      DatanodeInfo @Nullable [] excluded,
      int numAdditionalNodes,
      String clientName)
      throws IOException {
    BlockManager.BlockSpec spec =
        callRunner.writeIdempotent(
            Call.unaudited("add a DataNode for", src),
            namespace -> {
              ResolvedInode file = lockAndCheckLease(namespace, src, fileId, clientName);
              // Check the block, because the response carries a token to copy it anywhere.
              if (file.liveState().getWriter().getBlockId() != block.getBlockId()) {
                throw new IOException(block + " is not being written to " + src);
              }
              return WriteFileOps.blockSpecOf(file);
            });
    BlockManager.PlacementHints hints =
        new BlockManager.PlacementHints(
            callRunner.caller().clientMachine(), listOf(excluded), List.of(), Set.of());
    return fileServices
        .blockManager()
        .getAdditionalDatanodes(
            block, List.of(existing), listOf(storageIds), numAdditionalNodes, spec, hints);
  }

  public LocatedBlock updateBlockForPipeline(ExtendedBlock block, String clientName)
      throws IOException {
    return callRunner.writeIdempotent(
        Call.unaudited("get a new generation stamp for", block.toString()),
        namespace ->
            fileServices
                .blockManager()
                .updateBlockForPipeline(
                    namespace.tx(), lockFileOfBlock(namespace, block, clientName), block));
  }

  public void updatePipeline(
      String clientName,
      ExtendedBlock oldBlock,
      ExtendedBlock newBlock,
      DatanodeID[] nodes,
      String @Nullable [] storageIds)
      throws IOException {
    callRunner.writeAtMostOnce(
        Call.unaudited("update the pipeline of", oldBlock.toString()),
        namespace ->
            fileServices
                .blockManager()
                .updatePipeline(
                    namespace.tx(),
                    lockFileOfBlock(namespace, oldBlock, clientName),
                    oldBlock,
                    newBlock,
                    List.of(nodes),
                    listOf(storageIds)));
  }

  public void renewLease(String clientName, @Nullable List<String> namespaces) throws IOException {
    fileServices.leaseManager().renew(clientName);
  }

  private static ResolvedInode lockAndCheckLease(
      NamespaceWriter namespace, String src, long fileId, String clientName) throws IOException {
    return LeaseManager.checkLease(
        namespace.caller(), namespace.lock().openFile(src, fileId), src, fileId, clientName);
  }

  private long lockFileOfBlock(NamespaceWriter namespace, ExtendedBlock block, String clientName)
      throws IOException {
    long file =
        fileServices
            .blockManager()
            .writerOf(namespace.tx(), block.getBlockId())
            .orElseThrow(() -> new IOException(block + " is not being written"));
    return lockAndCheckLease(namespace, block.toString(), file, clientName).id();
  }

  private static <T> List<T> listOf(T @Nullable [] items) {
    return items == null ? List.of() : List.of(items);
  }
}
