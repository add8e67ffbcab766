package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.files.BlockLocator;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.inode.rows.FileUnderConstruction;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import java.io.IOException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.EnumSet;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.BatchedRemoteIterator.BatchedEntries;
import org.apache.hadoop.fs.BatchedRemoteIterator.BatchedListEntries;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.OpenFileEntry;
import org.apache.hadoop.hdfs.protocol.OpenFilesIterator.OpenFilesType;

/** The calls that list the files that are open for writing, in the order of their ids. */
public final class OpenFileCalls {
  private static final int SCAN_BATCH_SIZE = 200;

  private final CallRunner callRunner;
  private final BlockLocator blockLocator;
  private final int pageSize;

  public OpenFileCalls(Configuration conf, CallRunner callRunner, BlockLocator blockLocator) {
    this.callRunner = callRunner;
    this.blockLocator = blockLocator;
    this.pageSize =
        conf.getInt(
            DFSConfigKeys.DFS_NAMENODE_LIST_OPENFILES_NUM_RESPONSES,
            DFSConfigKeys.DFS_NAMENODE_LIST_OPENFILES_NUM_RESPONSES_DEFAULT);
    checkArgument(
        pageSize > 0,
        "%s must be positive",
        DFSConfigKeys.DFS_NAMENODE_LIST_OPENFILES_NUM_RESPONSES);
  }

  public BatchedEntries<OpenFileEntry> listOpenFiles(long after) throws IOException {
    return listOpenFiles(after, EnumSet.of(OpenFilesType.ALL_OPEN_FILES), "/");
  }

  public BatchedEntries<OpenFileEntry> listOpenFiles(
      long after, EnumSet<OpenFilesType> types, String path) throws IOException {
    checkArgument(!types.isEmpty(), "Unknown OpenFileType: %s", types);
    HdfsPath within = HdfsPath.parse(path);
    boolean all = types.contains(OpenFilesType.ALL_OPEN_FILES);
    return callRunner.read(
        Call.of("listOpenFiles", ""),
        reader -> {
          reader.permissions().checkSuperuser("listOpenFiles");
          List<OpenFileEntry> found = new ArrayList<>();
          List<Long> ids = OpenFileManager.idsAfter(reader.tx(), after, SCAN_BATCH_SIZE);
          while (!ids.isEmpty()) {
            for (long id : ids) {
              ResolvedInode file = reader.findById(id);
              if (file != null
                  && isOpenWithin(file, within)
                  && (all || isBlockingDecommission(reader, file))) {
                if (found.size() == pageSize) {
                  return new BatchedListEntries<>(found, true);
                }
                FileUnderConstruction writer = file.liveState().getWriter();
                found.add(
                    new OpenFileEntry(id, file.path(), writer.getHolder(), writer.getMachine()));
              }
            }
            ids = OpenFileManager.idsAfter(reader.tx(), ids.get(ids.size() - 1), SCAN_BATCH_SIZE);
          }
          return new BatchedListEntries<>(found, false);
        });
  }

  private static boolean isOpenWithin(ResolvedInode file, HdfsPath within) throws IOException {
    return file.isUnderConstruction()
        && file.hasPath()
        && HdfsPath.parse(file.path()).startsWith(within);
  }

  /**
   * Whether the file is being written to a DataNode that is decommissioning or entering
   * maintenance.
   */
  private boolean isBlockingDecommission(NamespaceReader reader, ResolvedInode file)
      throws IOException {
    return file.liveState().getWriter().getBlockId() != 0
        && Arrays.stream(
                blockLocator
                    .locate(reader, file, file.inode().getLength(), 1, null)
                    .getLastLocatedBlock()
                    .getLocations())
            .anyMatch(node -> node.isDecommissionInProgress() || node.isEnteringMaintenance());
  }
}
