package dev.varve.namenode.migration;

import com.google.common.io.ByteStreams;
import com.google.protobuf.ByteString;
import com.google.protobuf.Int64Value;
import dev.varve.dal.Key;
import dev.varve.dal.StoreException;
import dev.varve.namenode.inode.rows.Snapshot;
import dev.varve.namenode.migration.rows.InodeVersion;
import dev.varve.namenode.migration.rows.NamedInode;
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
final class FsImageReader {
  private interface SectionReader {
    void read(InputStream in) throws IOException;
  }

  private final Path file;
  private final Configuration conf;
  private final ScratchDatabase scratch;
  private final FsImageImporter.ProgressListener listener;
  private final FileSummary summary;
  private final ImageMetadata image = new ImageMetadata();
  private InodeConverter converter = new InodeConverter(SerialNumberManager.newStringTable(0, 0));

  FsImageReader(
      Path file,
      Configuration conf,
      ScratchDatabase scratch,
      FsImageImporter.ProgressListener listener)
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

  ImageMetadata read() throws IOException {
    for (FileSummary.Section section : summary.getSectionsList()) {
      if (SectionName.fromString(section.getName()) == null) {
        throw new IOException(
            file + " has a section that this release does not know: " + section.getName());
      }
    }
    read(SectionName.NS_INFO, this::readNameSystemSection);
    read(SectionName.STRING_TABLE, this::readStringTable);
    read(SectionName.INODE, this::readInodes);
    read(SectionName.INODE_REFERENCE, this::readReferences);
    read(SectionName.INODE_DIR, this::readDirectories);
    read(SectionName.SNAPSHOT, this::readSnapshots);
    read(SectionName.SNAPSHOT_DIFF, this::readDiffs);
    read(
        SectionName.SECRET_MANAGER,
        in ->
            noteSkipped(
                SecretManagerSection.parseDelimitedFrom(in).getNumTokens(), "delegation tokens"));
    read(
        SectionName.CACHE_MANAGER,
        in -> {
          CacheManagerSection cache = CacheManagerSection.parseDelimitedFrom(in);
          noteSkipped(cache.getNumPools(), "cache pools");
          noteSkipped(cache.getNumDirectives(), "cache directives");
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

  private void readNameSystemSection(InputStream in) throws IOException {
    NameSystemSection counters = NameSystemSection.parseDelimitedFrom(in);
    if (counters.hasRollingUpgradeStartTime()) {
      throw new IOException(
          "The image was saved during a rolling upgrade: finalize that, and save the namespace again");
    }
    image.lastBlockId = counters.getLastAllocatedBlockId();
    image.lastGenerationStamp = Math.max(counters.getGenstampV1(), counters.getGenstampV2());
  }

  private void readStringTable(InputStream in) throws IOException {
    StringTableSection header = StringTableSection.parseDelimitedFrom(in);
    StringTable strings =
        SerialNumberManager.newStringTable(header.getNumEntry(), header.getMaskBits());
    for (int i = 0; i < header.getNumEntry(); i++) {
      StringTableSection.Entry entry = StringTableSection.Entry.parseDelimitedFrom(in);
      strings.put(entry.getId(), entry.getStr());
    }
    converter = new InodeConverter(strings);
  }

  private void readInodes(InputStream in) throws IOException {
    INodeSection header = INodeSection.parseDelimitedFrom(in);
    image.inodeCount = header.getNumInodes();
    image.lastInodeId = header.getLastInodeId();
    for (long i = 0; i < image.inodeCount; i++) {
      INodeSection.INode inode = INodeSection.INode.parseDelimitedFrom(in);
      putVersion(inode.getId(), ScratchDatabase.CURRENT_STATE_ID, converter.convert(inode));
      scratch.put(
          ScratchDatabase.NAMES,
          Key.of(inode.getId()),
          named(inode.getId(), inode.getName().toByteArray()));
      listener.onProgress("reading the image", i + 1, image.inodeCount);
    }
  }

  /**
   * A reference stands for an inode that was renamed after a snapshot, and may keep its old name.
   */
  private void readReferences(InputStream in) throws IOException {
    for (long position = 0; ; position++) {
      INodeReference reference = INodeReference.parseDelimitedFrom(in);
      if (reference == null) {
        return;
      }
      scratch.put(
          ScratchDatabase.REFERENCES,
          Key.of(position),
          reference.hasDstSnapshotId()
              ? scratch.require(ScratchDatabase.NAMES, reference.getReferredId())
              : named(reference.getReferredId(), reference.getName().toByteArray()));
    }
  }

  private void readDirectories(InputStream in) throws IOException {
    for (DirEntry entry = DirEntry.parseDelimitedFrom(in);
        entry != null;
        entry = DirEntry.parseDelimitedFrom(in)) {
      putChildren(
          entry.getParent(),
          ScratchDatabase.CURRENT_STATE_ID,
          entry.getChildrenList(),
          entry.getRefChildrenList());
    }
  }

  private void readSnapshots(InputStream in) throws IOException {
    SnapshotSection header = SnapshotSection.parseDelimitedFrom(in);
    image.lastSnapshotId = header.getSnapshotCounter();
    header.getSnapshottableDirList().forEach(root -> image.snapshots.put(root, new TreeMap<>()));
    for (int i = 0; i < header.getNumSnapshots(); i++) {
      SnapshotSection.Snapshot snapshot = SnapshotSection.Snapshot.parseDelimitedFrom(in);
      INodeSection.INode root = snapshot.getRoot();
      long id = ImageMetadata.snapshotId(snapshot.getSnapshotId());
      putVersion(root.getId(), id, converter.convert(root));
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

  private void readDiffs(InputStream in) throws IOException {
    for (DiffEntry entry = DiffEntry.parseDelimitedFrom(in);
        entry != null;
        entry = DiffEntry.parseDelimitedFrom(in)) {
      for (int i = 0; i < entry.getNumOfDiff(); i++) {
        if (entry.getType() == DiffEntry.Type.FILEDIFF) {
          readFileDiff(entry.getInodeId(), SnapshotDiffSection.FileDiff.parseDelimitedFrom(in));
        } else {
          readDirectoryDiff(entry.getInodeId(), in);
        }
      }
    }
  }

  private void readFileDiff(long file, SnapshotDiffSection.FileDiff diff) throws StoreException {
    InodeVersion.Builder version =
        diff.hasSnapshotCopy()
            ? converter.convert(file, diff.getSnapshotCopy()).toBuilder()
            : InodeVersion.newBuilder();
    if (diff.getBlocksCount() > 0) {
      version.setBlocks(InodeConverter.convertBlocks(diff.getBlocksList()));
    }
    putVersion(
        file,
        ImageMetadata.snapshotId(diff.getSnapshotId()),
        version.setLength(diff.getFileSize()).build());
  }

  private void readDirectoryDiff(long directory, InputStream in) throws IOException {
    SnapshotDiffSection.DirectoryDiff diff =
        SnapshotDiffSection.DirectoryDiff.parseDelimitedFrom(in);
    long snapshot = ImageMetadata.snapshotId(diff.getSnapshotId());
    if (diff.hasSnapshotCopy()) {
      putVersion(directory, snapshot, converter.convert(directory, diff.getSnapshotCopy()));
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
      putChild(directory, snapshot, scratch.require(ScratchDatabase.NAMES, inode));
    }
    for (int reference : references) {
      putChild(directory, snapshot, scratch.require(ScratchDatabase.REFERENCES, reference));
    }
  }

  private void putChild(long directory, long snapshot, NamedInode child) throws StoreException {
    scratch.put(
        ScratchDatabase.CHILDREN,
        Key.of(directory).add(child.getName()).add(snapshot),
        Int64Value.of(child.getInode()));
  }

  private void putVersion(long inode, long snapshot, InodeVersion version) throws StoreException {
    scratch.put(ScratchDatabase.VERSIONS, Key.of(inode).add(snapshot), version);
  }

  private void noteSkipped(int count, String what) {
    if (count > 0) {
      image.skipped.add(count + " " + what);
    }
  }

  private static NamedInode named(long inode, byte[] name) {
    return NamedInode.newBuilder().setInode(inode).setName(ByteString.copyFrom(name)).build();
  }
}
