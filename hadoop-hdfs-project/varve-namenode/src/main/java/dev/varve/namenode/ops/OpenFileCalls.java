package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import dev.varve.namenode.files.Locations;
import dev.varve.namenode.files.OpenFiles;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.Writer;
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
  private static final int PAGE = 200;

  private final Operations operations;
  private final Locations locations;
  private final int pageSize;

  public OpenFileCalls(Configuration conf, Operations operations, Locations locations) {
    this.operations = operations;
    this.locations = locations;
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
    return operations.read(
        Call.of("listOpenFiles", ""),
        tree -> {
          tree.permissions().checkSuperuser("listOpenFiles");
          List<OpenFileEntry> found = new ArrayList<>();
          List<Long> ids = OpenFiles.after(tree.tx(), after, PAGE);
          while (!ids.isEmpty()) {
            for (long id : ids) {
              Node file = tree.find(id);
              if (file != null && isOpenWithin(file, within) && (all || holdsUpANode(tree, file))) {
                if (found.size() == pageSize) {
                  return new BatchedListEntries<>(found, true);
                }
                Writer writer = file.live().getWriter();
                found.add(
                    new OpenFileEntry(id, file.path(), writer.getHolder(), writer.getMachine()));
              }
            }
            ids = OpenFiles.after(tree.tx(), ids.get(ids.size() - 1), PAGE);
          }
          return new BatchedListEntries<>(found, false);
        });
  }

  private static boolean isOpenWithin(Node file, HdfsPath within) throws IOException {
    return file.isOpen() && file.isInTree() && HdfsPath.parse(file.path()).startsWith(within);
  }

  /**
   * Whether the file is being written to a DataNode that is decommissioning or entering
   * maintenance.
   */
  private boolean holdsUpANode(Tree tree, Node file) throws IOException {
    return file.live().getWriter().getBlockId() != 0
        && Arrays.stream(
                locations
                    .of(tree, file, file.inode().getLength(), 1, null)
                    .getLastLocatedBlock()
                    .getLocations())
            .anyMatch(node -> node.isDecommissionInProgress() || node.isEnteringMaintenance());
  }
}
