package dev.varve.compat;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.collect.Lists;
import com.google.common.hash.Hashing;
import java.io.IOException;
import java.io.InputStream;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import org.apache.hadoop.fs.FileStatus;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.permission.AclStatus;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.DirectoryListing;
import org.apache.hadoop.hdfs.protocol.HdfsFileStatus;
import org.apache.hadoop.hdfs.protocol.LocatedBlock;
import org.apache.hadoop.hdfs.protocol.LocatedBlocks;
import org.apache.hadoop.security.AccessControlException;

/**
 * Turns the results of calls into text for comparison, leaving out what differs between any two
 * file systems, such as ids.
 */
final class ResultDescriber {
  /**
   * Times below this were set by a test. Later ones come from a clock, so they all count as equal.
   */
  static final int MAX_EXPLICIT_TIME = 1_000_000;

  private ResultDescriber() {}

  static String of(Object answer) {
    if (answer instanceof HdfsFileStatus status) {
      return of(status);
    }
    if (answer instanceof DirectoryListing listing) {
      return of(List.of(listing.getPartialListing()));
    }
    if (answer instanceof LocatedBlocks blocks) {
      return blocks.getFileLength()
          + " in "
          + Lists.transform(blocks.getLocatedBlocks(), LocatedBlock::getBlockSize);
    }
    if (answer instanceof AclStatus acl) {
      return acl + " " + acl.getPermission();
    }
    if (answer instanceof List<?> list) {
      return list.stream().map(ResultDescriber::of).sorted().toList().toString();
    }
    return String.valueOf(answer);
  }

  /** Everything about a subtree, as its superuser sees it, by path. */
  static Map<String, String> ofTree(DistributedFileSystem fs, String top) throws IOException {
    Map<String, String> found = new TreeMap<>();
    ClientProtocol server = fs.getClient().getNamenode();
    for (HdfsFileStatus child :
        server.getListing(top, HdfsFileStatus.EMPTY_NAME, false).getPartialListing()) {
      String path = child.getFullName(top);
      List<Object> facts = new ArrayList<>(List.of(of(child)));
      if (!child.isSymlink()) {
        facts.add(of(server.getAclStatus(path)));
        facts.add(of(server.getXAttrs("/.reserved/raw" + path, null)));
      }
      if (child.isDirectory()) {
        found.putAll(ofTree(fs, path));
      } else if (child.isFile()) {
        facts.add(content(fs, path));
      }
      found.put(path, maskSnapshotDifferences(path, facts.toString()));
    }
    return found;
  }

  /**
   * Masks two things in snapshots, where Apache HDFS can show live values: storage policies, and
   * the modification times of directories.
   */
  static String maskSnapshotDifferences(String path, String description) {
    return path.contains(".snapshot")
        ? description
            .replaceAll("policy=\\d+|BlockStoragePolicy.*", "")
            .replaceAll("( directory .*?)modified=\\w+", "$1")
        : description;
  }

  private static String content(DistributedFileSystem fs, String path) throws IOException {
    try (InputStream in = fs.open(new Path(path))) {
      return Hashing.crc32().hashBytes(in.readAllBytes()).toString();
    } catch (AccessControlException e) {
      return "kept from the superuser";
    }
  }

  private static String of(HdfsFileStatus status) {
    return "%s %s %s%s %s:%s length=%d replication=%d block=%d children=%d policy=%d modified=%s"
        .formatted(
            status.getLocalName(),
            status.isSymlink()
                ? "-> " + new String(status.getSymlinkInBytes(), UTF_8)
                : status.isDirectory() ? "directory" : "file",
            status.getPermission(),
            ((FileStatus) status).hasAcl() ? "+" : "",
            status.getOwner(),
            status.getGroup(),
            status.getLen(),
            status.getReplication(),
            status.getBlockSize(),
            status.getChildrenNum(),
            status.getStoragePolicy(),
            status.getModificationTime() < MAX_EXPLICIT_TIME
                ? status.getModificationTime()
                : "recently");
  }
}
