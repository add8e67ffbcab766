package dev.varve.namenode.migration;

import com.google.common.collect.Multiset;
import com.google.common.collect.TreeMultiset;
import com.google.common.primitives.Ints;
import com.google.common.primitives.Longs;
import dev.varve.namenode.cluster.FileSystemIdentity;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.io.InputStream;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Comparator;
import java.util.EnumSet;
import java.util.List;
import java.util.Properties;
import java.util.Set;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.apache.hadoop.hdfs.server.common.HdfsServerConstants;
import org.apache.hadoop.hdfs.server.namenode.EditLogFileInputStream;
import org.apache.hadoop.hdfs.server.namenode.FSEditLogOp;
import org.apache.hadoop.hdfs.server.namenode.FSEditLogOpCodes;
import org.apache.hadoop.hdfs.util.MD5FileUtils;
import org.apache.hadoop.io.MD5Hash;

/** The name directory of a stopped Apache NameNode. It is only ever read. */
record NameDirectory(Path image, FileSystemIdentity identity) {
  private static final Pattern IMAGE = Pattern.compile("fsimage_(\\d{1,19})");
  private static final Pattern EDITS =
      Pattern.compile("edits_(?:inprogress_(\\d{1,19})|(\\d{1,19})-(\\d{1,19}))");
  private static final String SAVE_NAMESPACE_ADVICE =
      "Start Apache's NameNode, run 'hdfs dfsadmin -safemode enter' and 'hdfs dfsadmin -saveNamespace', and stop it";

  /** Edits that change nothing that is imported. */
  private static final Set<FSEditLogOpCodes> IGNORED_OPS =
      EnumSet.of(
          FSEditLogOpCodes.OP_START_LOG_SEGMENT,
          FSEditLogOpCodes.OP_END_LOG_SEGMENT,
          FSEditLogOpCodes.OP_UPDATE_MASTER_KEY);

  /**
   * Finds the newest fsimage, and checks that it matches its checksum and that the edit log has no
   * later changes.
   */
  static NameDirectory open(Path given) throws IOException {
    Path current = Files.isDirectory(given.resolve("current")) ? given.resolve("current") : given;
    if (!Files.isRegularFile(current.resolve("VERSION"))) {
      throw new FileNotFoundException(
          given + " is no NameNode directory: it has no current/VERSION");
    }
    checkNotInUse(current.toRealPath().resolveSibling("in_use.lock"));
    FileSystemIdentity identity = readVersionFile(current.resolve("VERSION"));
    Path image =
        filesIn(current, IMAGE).stream()
            .max(Comparator.naturalOrder())
            .orElseThrow(() -> new FileNotFoundException(current + " holds no fsimage"));
    checkNoLaterEdits(
        current, Long.parseLong(image.getFileName().toString().substring("fsimage_".length())));
    MD5Hash saved = MD5FileUtils.readStoredMd5ForFile(image.toFile());
    if (saved == null || !saved.equals(MD5FileUtils.computeMd5ForFile(image.toFile()))) {
      throw new IOException(
          "%s does not match the checksum in %s.md5, or that is missing"
              .formatted(image, image.getFileName()));
    }
    return new NameDirectory(image, identity);
  }

  private static void checkNotInUse(Path lock) throws IOException {
    if (!Files.exists(lock)) {
      return;
    }
    boolean inUse;
    try (FileChannel channel = FileChannel.open(lock, StandardOpenOption.READ)) {
      inUse = channel.tryLock(0, Long.MAX_VALUE, true) == null;
    } catch (OverlappingFileLockException e) {
      inUse = true;
    }
    if (inUse) {
      throw new IOException("A NameNode is running on " + lock.getParent() + ": stop it first");
    }
  }

  private static FileSystemIdentity readVersionFile(Path file) throws IOException {
    Properties version = new Properties();
    try (InputStream in = Files.newInputStream(file)) {
      version.load(in);
    }
    Integer namespaceId = Ints.tryParse(version.getProperty("namespaceID", ""));
    Long cTime = Longs.tryParse(version.getProperty("cTime", ""));
    String cluster = version.getProperty("clusterID");
    String pool = version.getProperty("blockpoolID");
    if (!"NAME_NODE".equals(version.getProperty("storageType"))
        || namespaceId == null
        || cTime == null
        || cluster == null
        || pool == null) {
      throw new IOException(
          file
              + " is not a NameNode's: it needs its storageType, namespaceID, clusterID, blockpoolID and cTime");
    }
    return new FileSystemIdentity(namespaceId, cluster, pool, cTime);
  }

  private static void checkNoLaterEdits(Path current, long imageTxid) throws IOException {
    long reached = imageTxid;
    Multiset<FSEditLogOpCodes> later = TreeMultiset.create();
    for (Path file : filesIn(current, EDITS)) {
      Matcher name = EDITS.matcher(file.getFileName().toString());
      if (name.matches() && (name.group(3) == null || Long.parseLong(name.group(3)) > imageTxid)) {
        reached = Math.max(reached, readEdits(file, imageTxid, later));
      }
    }
    if (!later.isEmpty()) {
      throw new IOException(
          "%d edits are newer than the image: %s. %s"
              .formatted(later.size(), later, SAVE_NAMESPACE_ADVICE));
    }
    Path seen = current.resolve("seen_txid");
    Long seenTxid = Files.exists(seen) ? Longs.tryParse(Files.readString(seen).strip()) : null;
    if (seenTxid == null || seenTxid > reached) {
      throw new IOException(
          "Cannot tell that nothing is newer than the image: %s lacks seen_txid, or the edit log from that transaction on. If the log is kept elsewhere, copy its last files there"
              .formatted(current));
    }
  }

  /**
   * Counts the edits that are newer than the fsimage by opcode, and returns the file's last
   * transaction id.
   */
  private static long readEdits(Path file, long imageTxid, Multiset<FSEditLogOpCodes> later)
      throws IOException {
    long last = 0;
    try (EditLogFileInputStream edits =
        new EditLogFileInputStream(
            file.toFile(),
            HdfsServerConstants.INVALID_TXID,
            HdfsServerConstants.INVALID_TXID,
            true)) {
      for (FSEditLogOp edit = edits.readOp(); edit != null; edit = edits.readOp()) {
        last = edit.getTransactionId();
        if (last > imageTxid && !IGNORED_OPS.contains(edit.opCode)) {
          later.add(edit.opCode);
        }
      }
    }
    return last;
  }

  private static List<Path> filesIn(Path directory, Pattern name) throws IOException {
    try (Stream<Path> files = Files.list(directory)) {
      return files.filter(file -> name.matcher(file.getFileName().toString()).matches()).toList();
    }
  }
}
