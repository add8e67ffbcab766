package dev.varve.tools.migration;

import com.google.common.collect.Maps;
import com.google.common.hash.Hashing;
import java.io.IOException;
import java.io.InputStream;
import java.util.Arrays;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.StorageType;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.SnapshottableDirectoryStatus;

/** All that a client can learn of a file system, as a line for each path. */
final class NamespaceDump {
  private final DistributedFileSystem fs;
  private final Map<String, String> lines = new TreeMap<>();

  private NamespaceDump(DistributedFileSystem fs) {
    this.fs = fs;
  }

  /** The tree and every snapshot. */
  static Map<String, String> of(DistributedFileSystem fs) throws IOException {
    NamespaceDump namespaceDump = new NamespaceDump(fs);
    namespaceDump.add("/", true);
    for (SnapshottableDirectoryStatus root : fs.getSnapshottableDirListing()) {
      namespaceDump.lines.put(
          root.getFullPath() + " allows snapshots", "" + root.getSnapshotNumber());
      for (FileStatus snapshot : fs.listStatus(new Path(root.getFullPath(), ".snapshot"))) {
        String path = snapshot.getPath().toUri().getPath();
        namespaceDump.lines.put(path + " was taken", "" + snapshot.getModificationTime());
        namespaceDump.add(path, false);
      }
    }
    return namespaceDump.lines;
  }

  /** One directory's contents by relative path, without the ids. */
  static Map<String, String> beneath(DistributedFileSystem fs, String top) throws IOException {
    NamespaceDump namespaceDump = new NamespaceDump(fs);
    namespaceDump.add(top, false);
    // A snapshot's top shows when it was taken.
    namespaceDump.lines.computeIfPresent(
        top, (path, line) -> line.replaceFirst("modified=\\d+", ""));
    Map<String, String> relative = new TreeMap<>();
    namespaceDump.lines.forEach(
        (path, line) ->
            relative.put(path.substring(top.length()), line.replaceFirst("id=\\d+", "")));
    return relative;
  }

  private void add(String path, boolean live) throws IOException {
    HdfsFileStatus status = fs.getClient().getFileLinkInfo(path);
    StringBuilder line =
        new StringBuilder(
            "id=%d %s %s:%s modified=%d read=%d"
                .formatted(
                    status.getFileId(),
                    status.getPermission(),
                    status.getOwner(),
                    status.getGroup(),
                    status.getModificationTime(),
                    status.getAccessTime()));
    if (status.isSymlink()) {
      lines.put(path, line + " -> " + status.getSymlink());
      return;
    }
    line.append(fs.getAclStatus(new Path(path)).getEntries())
        .append(
            new TreeMap<>(Maps.transformValues(fs.getXAttrs(new Path(path)), Arrays::toString)));
    if (live) {
      line.append(" policy=").append(status.getStoragePolicy());
    }
    if (status.isFile()) {
      lines.put(
          path,
          line
              + " %d*%d in %d: %s"
                  .formatted(
                      status.getLen(),
                      status.getReplication(),
                      status.getBlockSize(),
                      contents(path)));
      return;
    }
    if (live && !path.equals("/")) {
      QuotaUsage quota = fs.getQuotaUsage(new Path(path));
      line.append(
          " quota=%d/%d/%d"
              .formatted(
                  quota.getQuota(), quota.getSpaceQuota(), quota.getTypeQuota(StorageType.SSD)));
    }
    lines.put(path, line + " children=" + status.getChildrenNum());
    for (FileStatus child : fs.listStatus(new Path(path))) {
      add(child.getPath().toUri().getPath(), live);
    }
  }

  private String contents(String path) throws IOException {
    try (InputStream file = fs.open(new Path(path))) {
      return Hashing.sha256().hashBytes(file.readAllBytes()).toString();
    }
  }
}
