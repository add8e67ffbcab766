package dev.varve.namenode.ops;

import dev.varve.namenode.blocks.Blocks;
import dev.varve.namenode.blocks.datanodes.FavouredNodes;
import dev.varve.namenode.files.BlockWriting;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.Leases;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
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
public final class WriterCalls {
  private final Operations operations;
  private final FileServices files;
  private final FavouredNodes favouredNodes = new FavouredNodes();

  public WriterCalls(Operations operations, FileServices files) {
    this.operations = operations;
    this.files = files;
  }

  public LocatedBlock addBlock(
      String src,
      String clientName,
      @Nullable ExtendedBlock previous,
      DatanodeInfo @Nullable [] excluded,
      long fileId,
      String @Nullable [] favoured,
      @Nullable EnumSet<AddBlockFlag> flags)
      throws IOException {
    List<String> favouredAddresses = favouredNodes.withAddresses(listOf(favoured));
    return operations.write(
        Call.unaudited("add block to", src),
        namespace ->
            files
                .writing()
                .add(
                    namespace,
                    held(namespace, src, fileId, clientName),
                    previous,
                    new Blocks.Placement(
                        namespace.caller().machine(),
                        listOf(excluded),
                        favouredAddresses,
                        flags == null ? Set.of() : flags)));
  }

  public void abandonBlock(ExtendedBlock block, long fileId, String src, String clientName)
      throws IOException {
    operations.write(
        Call.unaudited("abandon block " + block + " for file", src),
        namespace -> {
          files.writing().abandon(namespace, held(namespace, src, fileId, clientName), block);
          return true;
        });
  }

  public void fsync(String src, long fileId, String clientName, long lastBlockLength)
      throws IOException {
    operations.write(
        Call.unaudited("fsync file", src),
        namespace -> {
          files
              .writing()
              .sync(namespace, held(namespace, src, fileId, clientName), lastBlockLength);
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
    return operations.write(
        Call.unaudited("complete file", src),
        namespace -> {
          Node file = namespace.lock().file(src, fileId);
          return (file != null && BlockWriting.isCompletedWith(file, last))
              || files
                  .writing()
                  .complete(
                      namespace,
                      Leases.requireHeld(namespace.caller(), file, src, fileId, clientName),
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
      int more,
      String clientName)
      throws IOException {
    Blocks.Wanted wanted =
        operations.write(
            Call.unaudited("add a DataNode for", src),
            namespace -> {
              Node file = held(namespace, src, fileId, clientName);
              // The answer carries a token to copy the block anywhere.
              if (file.live().getWriter().getBlockId() != block.getBlockId()) {
                throw new IOException(block + " is not being written to " + src);
              }
              return BlockWriting.wantedBy(file);
            });
    Blocks.Placement placement =
        new Blocks.Placement(operations.caller().machine(), listOf(excluded), List.of(), Set.of());
    return files
        .blocks()
        .widenPipeline(block, List.of(existing), listOf(storageIds), more, wanted, placement);
  }

  public LocatedBlock updateBlockForPipeline(ExtendedBlock block, String clientName)
      throws IOException {
    return operations.write(
        Call.unaudited("get a new generation stamp for", block.toString()),
        namespace ->
            files
                .blocks()
                .nextGenerationStamp(
                    namespace.tx(), writerOf(namespace, block, clientName), block));
  }

  public void updatePipeline(
      String clientName,
      ExtendedBlock old,
      ExtendedBlock renewed,
      DatanodeID[] nodes,
      String @Nullable [] storageIds)
      throws IOException {
    operations.once(
        Call.unaudited("update the pipeline of", old.toString()),
        namespace ->
            files
                .blocks()
                .updatePipeline(
                    namespace.tx(),
                    writerOf(namespace, old, clientName),
                    old,
                    renewed,
                    List.of(nodes),
                    listOf(storageIds)));
  }

  public void renewLease(String clientName, @Nullable List<String> namespaces) throws IOException {
    files.leases().renew(clientName);
  }

  private static Node held(Namespace namespace, String src, long fileId, String clientName)
      throws IOException {
    return Leases.requireHeld(
        namespace.caller(), namespace.lock().file(src, fileId), src, fileId, clientName);
  }

  private long writerOf(Namespace namespace, ExtendedBlock block, String clientName)
      throws IOException {
    long file =
        files
            .blocks()
            .writerOf(namespace.tx(), block.getBlockId())
            .orElseThrow(() -> new IOException(block + " is not being written"));
    return held(namespace, block.toString(), file, clientName).id();
  }

  private static <T> List<T> listOf(T @Nullable [] items) {
    return items == null ? List.of() : List.of(items);
  }
}
