package dev.varve.namenode.migration;

import com.google.common.io.ByteStreams;
import com.google.protobuf.ByteString;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.migration.rows.Named;
import dev.varve.namenode.migration.rows.Version;
import dev.varve.namenode.namespace.rows.Snapshot;
import java.io.BufferedInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.TreeMap;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.server.namenode.FSImageFormatProtobuf.SectionName;
import org.apache.hadoop.hdfs.server.namenode.FSImageUtil;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.CacheManagerSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.FileSummary;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeDirectorySection.DirEntry;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeReferenceSection.INodeReference;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.NameSystemSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.SecretManagerSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.SnapshotDiffSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.SnapshotDiffSection.DiffEntry;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.SnapshotSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.StringTableSection;
import org.apache.hadoop.hdfs.server.namenode.SerialNumberManager;
import org.apache.hadoop.hdfs.server.namenode.SerialNumberManager.StringTable;

/** Copies an fsimage into the scratch database, a section at a time. */
final class ImageReader {
  private interface SectionReader {
    void read(InputStream in) throws IOException;
  }

  private final Path file;
  private final Configuration conf;
  private final Scratch scratch;
  private final Importer.Listener listener;
  private final FileSummary summary;
  private final Image image = new Image();
  private Versions versions = new Versions(SerialNumberManager.newStringTable(0, 0));

  ImageReader(Path file, Configuration conf, Scratch scratch, Importer.Listener listener)
      throws IOException {
    this.file = file;
    this.conf = conf;
    this.scratch = scratch;
    this.listener = listener;
    try (RandomAccessFile in = new RandomAccessFile(file.toFile(), "r")) {
      if (!FSImageUtil.checkFileFormat(in)) {
        throw new IOException(file + " is not an fsimage of Apache HDFS 2.4 or later");
      }
      summary = FSImageUtil.loadSummary(in);
    }
  }

  Image read() throws IOException {
    for (FileSummary.Section section : summary.getSectionsList()) {
      if (SectionName.fromString(section.getName()) == null) {
        throw new IOException(
            file + " has a section that this release does not know: " + section.getName());
      }
    }
    read(SectionName.NS_INFO, this::counters);
    read(SectionName.STRING_TABLE, this::strings);
    read(SectionName.INODE, this::inodes);
    read(SectionName.INODE_REFERENCE, this::references);
    read(SectionName.INODE_DIR, this::directories);
    read(SectionName.SNAPSHOT, this::snapshots);
    read(SectionName.SNAPSHOT_DIFF, this::diffs);
    read(
        SectionName.SECRET_MANAGER,
        in ->
            leaveBehind(
                SecretManagerSection.parseDelimitedFrom(in).getNumTokens(), "delegation tokens"));
    read(
        SectionName.CACHE_MANAGER,
        in -> {
          CacheManagerSection cache = CacheManagerSection.parseDelimitedFrom(in);
          leaveBehind(cache.getNumPools(), "cache pools");
          leaveBehind(cache.getNumDirectives(), "cache directives");
        });
    return image;
  }

  private void read(SectionName name, SectionReader reader) throws IOException {
    for (FileSummary.Section section : summary.getSectionsList()) {
      if (SectionName.fromString(section.getName()) == name && section.getLength() > 0) {
        try (InputStream whole = Files.newInputStream(file)) {
          whole.skipNBytes(section.getOffset());
          InputStream bytes =
              new BufferedInputStream(ByteStreams.limit(whole, section.getLength()));
          try (InputStream in =
              new BufferedInputStream(
                  FSImageUtil.wrapInputStreamForCompression(conf, summary.getCodec(), bytes))) {
            reader.read(in);
          }
        }
      }
    }
    scratch.flush();
  }

  private void counters(InputStream in) throws IOException {
    NameSystemSection counters = NameSystemSection.parseDelimitedFrom(in);
    if (counters.hasRollingUpgradeStartTime()) {
      throw new IOException(
          "The image was saved during a rolling upgrade: finalize that, and save the namespace again");
    }
    image.lastBlockId = counters.getLastAllocatedBlockId();
    image.lastStamp = Math.max(counters.getGenstampV1(), counters.getGenstampV2());
  }

  private void strings(InputStream in) throws IOException {
    StringTableSection header = StringTableSection.parseDelimitedFrom(in);
    StringTable strings =
        SerialNumberManager.newStringTable(header.getNumEntry(), header.getMaskBits());
    for (int i = 0; i < header.getNumEntry(); i++) {
      StringTableSection.Entry entry = StringTableSection.Entry.parseDelimitedFrom(in);
      strings.put(entry.getId(), entry.getStr());
    }
    versions = new Versions(strings);
  }

  private void inodes(InputStream in) throws IOException {
    INodeSection header = INodeSection.parseDelimitedFrom(in);
    image.inodes = header.getNumInodes();
    image.lastInodeId = header.getLastInodeId();
    for (long i = 0; i < image.inodes; i++) {
      INodeSection.INode inode = INodeSection.INode.parseDelimitedFrom(in);
      putVersion(inode.getId(), Scratch.LIVE, versions.of(inode));
      scratch.put(
          Scratch.NAMES,
          Key.of(inode.getId()),
          named(inode.getId(), inode.getName().toByteArray()));
      listener.reached("reading the image", i + 1, image.inodes);
    }
  }

  /**
   * A reference stands for an inode that was renamed after a snapshot, and may keep its old name.
   */
  private void references(InputStream in) throws IOException {
    for (long position = 0; ; position++) {
      INodeReference reference = INodeReference.parseDelimitedFrom(in);
      if (reference == null) {
        return;
      }
      scratch.put(
          Scratch.REFERENCES,
          Key.of(position),
          reference.hasDstSnapshotId()
              ? scratch.require(Scratch.NAMES, reference.getReferredId())
              : named(reference.getReferredId(), reference.getName().toByteArray()));
    }
  }

  private void directories(InputStream in) throws IOException {
    for (DirEntry entry = DirEntry.parseDelimitedFrom(in);
        entry != null;
        entry = DirEntry.parseDelimitedFrom(in)) {
      putChildren(
          entry.getParent(), Scratch.LIVE, entry.getChildrenList(), entry.getRefChildrenList());
    }
  }

  private void snapshots(InputStream in) throws IOException {
    SnapshotSection header = SnapshotSection.parseDelimitedFrom(in);
    image.lastSnapshotId = header.getSnapshotCounter();
    header.getSnapshottableDirList().forEach(root -> image.snapshots.put(root, new TreeMap<>()));
    for (int i = 0; i < header.getNumSnapshots(); i++) {
      SnapshotSection.Snapshot snapshot = SnapshotSection.Snapshot.parseDelimitedFrom(in);
      INodeSection.INode root = snapshot.getRoot();
      long id = Image.snapshotId(snapshot.getSnapshotId());
      putVersion(root.getId(), id, versions.of(root));
      image
          .snapshots
          .computeIfAbsent(root.getId(), first -> new TreeMap<>())
          .put(
              id,
              Snapshot.newBuilder()
                  .setId(id)
                  .setName(root.getName().toStringUtf8())
                  .setCreatedAt(root.getDirectory().getModificationTime())
                  .build());
    }
  }

  private void diffs(InputStream in) throws IOException {
    for (DiffEntry entry = DiffEntry.parseDelimitedFrom(in);
        entry != null;
        entry = DiffEntry.parseDelimitedFrom(in)) {
      for (int i = 0; i < entry.getNumOfDiff(); i++) {
        if (entry.getType() == DiffEntry.Type.FILEDIFF) {
          fileDiff(entry.getInodeId(), SnapshotDiffSection.FileDiff.parseDelimitedFrom(in));
        } else {
          directoryDiff(entry.getInodeId(), in);
        }
      }
    }
  }

  private void fileDiff(long file, SnapshotDiffSection.FileDiff diff) throws StoreException {
    Version.Builder version =
        diff.hasSnapshotCopy()
            ? versions.of(file, diff.getSnapshotCopy()).toBuilder()
            : Version.newBuilder();
    if (diff.getBlocksCount() > 0) {
      version.setBlocks(Versions.blocks(diff.getBlocksList()));
    }
    putVersion(
        file,
        Image.snapshotId(diff.getSnapshotId()),
        version.setLength(diff.getFileSize()).build());
  }

  private void directoryDiff(long directory, InputStream in) throws IOException {
    SnapshotDiffSection.DirectoryDiff diff =
        SnapshotDiffSection.DirectoryDiff.parseDelimitedFrom(in);
    long snapshot = Image.snapshotId(diff.getSnapshotId());
    if (diff.hasSnapshotCopy()) {
      putVersion(directory, snapshot, versions.of(directory, diff.getSnapshotCopy()));
    }
    for (int i = 0; i < diff.getCreatedListSize(); i++) {
      putChild(
          directory,
          snapshot,
          named(
              0,
              SnapshotDiffSection.CreatedListEntry.parseDelimitedFrom(in).getName().toByteArray()));
    }
    // A name in both the created and the deleted list was replaced. This overwrites the row above,
    // which says that the name was absent.
    putChildren(directory, snapshot, diff.getDeletedINodeList(), diff.getDeletedINodeRefList());
  }

  private void putChildren(
      long directory, long snapshot, List<Long> inodes, List<Integer> references)
      throws IOException {
    for (long inode : inodes) {
      putChild(directory, snapshot, scratch.require(Scratch.NAMES, inode));
    }
    for (int reference : references) {
      putChild(directory, snapshot, scratch.require(Scratch.REFERENCES, reference));
    }
  }

  private void putChild(long directory, long snapshot, Named child) throws StoreException {
    scratch.put(
        Scratch.CHILDREN,
        Key.of(directory).add(child.getName()).add(snapshot),
        Int64Value.of(child.getInode()));
  }

  private void putVersion(long inode, long snapshot, Version version) throws StoreException {
    scratch.put(Scratch.VERSIONS, Key.of(inode).add(snapshot), version);
  }

  private void leaveBehind(int count, String what) {
    if (count > 0) {
      image.leftBehind.add(count + " " + what);
    }
  }

  private static Named named(long inode, byte[] name) {
    return Named.newBuilder().setInode(inode).setName(ByteString.copyFrom(name)).build();
  }
}
