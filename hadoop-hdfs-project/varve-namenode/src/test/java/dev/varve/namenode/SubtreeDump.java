package dev.varve.namenode;

import java.io.FileNotFoundException;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.HdfsLocatedFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;

/** Describes a subtree in a form that tests can compare. */
public final class SubtreeDump {
  private SubtreeDump() {}

  /** The mode, time, length and blocks of all that lies beneath a directory, by relative path. */
  public static Map<String, String> of(ClientProtocol files, String top) throws IOException {
    Map<String, String> found = new TreeMap<>();
    Deque<String> directories = new ArrayDeque<>(List.of(""));
    while (!directories.isEmpty()) {
      String directory = directories.pop();
      DirectoryListing page = null;
      do {
        page =
            files.getListing(
                top + directory,
                page == null ? HdfsFileStatus.EMPTY_NAME : page.getLastName(),
                true);
        if (page == null) {
          throw new FileNotFoundException(top + directory);
        }
        for (HdfsFileStatus status : page.getPartialListing()) {
          String path = directory + "/" + status.getLocalName();
          found.put(path, describe(status));
          if (status.isDirectory()) {
            directories.push(path);
          }
        }
      } while (page.hasMore());
    }
    return found;
  }

  /** The file ids of all that lies beneath a directory, by relative path. */
  public static Map<String, Long> ids(ClientProtocol files, String top) throws IOException {
    Map<String, Long> ids = new TreeMap<>();
    for (String path : of(files, top).keySet()) {
      ids.put(path, files.getFileInfo(top + path).getFileId());
    }
    return ids;
  }

  private static String describe(HdfsFileStatus status) {
    LocatedBlocks located =
        status instanceof HdfsLocatedFileStatus file ? file.getLocatedBlocks() : null;
    List<String> blocks =
        located == null
            ? List.of()
            : located.getLocatedBlocks().stream()
                .map(block -> block.getBlock().getBlockId() + ":" + block.getBlockSize())
                .toList();
    return "%s %d %d %d %s"
        .formatted(
            status.getPermission(),
            status.getModificationTime(),
            status.getChildrenNum(),
            status.getLen(),
            blocks);
  }
}
