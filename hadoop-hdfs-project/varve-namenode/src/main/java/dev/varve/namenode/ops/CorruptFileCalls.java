package dev.varve.namenode.ops;

import static java.util.Objects.requireNonNullElse;

import com.google.common.base.Strings;
import com.google.common.primitives.Longs;
import dev.varve.namenode.files.CorruptFileFinder;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import java.io.IOException;
import java.util.List;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.protocol.CorruptFileBlocks;
import org.jspecify.annotations.Nullable;

/** The call that lists files with a missing or corrupt block, once for each such block. */
public final class CorruptFileCalls {
  private final CallRunner callRunner;
  private final CorruptFileFinder corruptFileFinder;
  private final int pageSize;

  public CorruptFileCalls(
      Configuration conf, CallRunner callRunner, CorruptFileFinder corruptFileFinder) {
    this.callRunner = callRunner;
    this.corruptFileFinder = corruptFileFinder;
    this.pageSize =
        Math.max(
            1,
            conf.getInt(
                DFSConfigKeys.DFS_NAMENODE_MAX_CORRUPT_FILE_BLOCKS_RETURNED_KEY,
                DFSConfigKeys.DFS_NAMENODE_MAX_CORRUPT_FILE_BLOCKS_RETURNED_DEFAULT));
  }

  /** The cookie is the id of the last block listed. */
  public CorruptFileBlocks listCorruptFileBlocks(String path, @Nullable String cookie)
      throws IOException {
    callRunner.readUnaudited(
        Call.of("listCorruptFileBlocks", path),
        reader -> {
          reader.permissions().checkSuperuser("listCorruptFileBlocks");
          return true;
        });
    long after = requireNonNullElse(Longs.tryParse(Strings.nullToEmpty(cookie)), 0L);
    List<CorruptFileFinder.CorruptFileBlock> page =
        corruptFileFinder.page(HdfsPath.parse(path), after, pageSize);
    return new CorruptFileBlocks(
        page.stream().map(CorruptFileFinder.CorruptFileBlock::path).toArray(String[]::new),
        Long.toString(page.isEmpty() ? after : page.get(page.size() - 1).blockId()));
  }
}
