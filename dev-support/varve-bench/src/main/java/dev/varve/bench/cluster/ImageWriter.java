package dev.varve.bench.cluster;

import com.google.common.io.CountingOutputStream;
import com.google.common.primitives.Ints;
import dev.varve.namenode.embedded.ClusterLayout;
import java.io.BufferedOutputStream;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.io.RandomAccessFile;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.protocolPB.PBHelperClient;
import org.apache.hadoop.hdfs.server.namenode.FSImageUtil;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.FileSummary;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeDirectorySection.DirEntry;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection.INode;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection.INodeDirectory;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.INodeSection.INodeFile;
import org.apache.hadoop.hdfs.server.namenode.FsImageProto.NameSystemSection;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.hdfs.util.MD5FileUtils;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.thirdparty.protobuf.ByteString;

/**
 * Makes a name directory of Apache HDFS with the files of an {@link ImageLayout}. It formats one,
 * and then replaces the sections of the empty image that hold inodes.
 */
final class ImageWriter {
  private static final String IMAGE = "current/fsimage_0000000000000000000";

  private final ImageLayout layout;
  private final CountingOutputStream out;
  private final long now = System.currentTimeMillis();
  private INode root = INode.getDefaultInstance();

  private ImageWriter(ImageLayout layout, OutputStream out) {
    this.layout = layout;
    this.out = new CountingOutputStream(out);
  }

  /** Returns the name directory, which an earlier run may have left in {@code parent}. */
  static Path findOrWrite(Path parent, ImageLayout layout) throws IOException {
    Path nameDirectory = parent.resolve("image-" + layout.blocks());
    if (Files.exists(nameDirectory)) {
      return nameDirectory;
    }
    Path draft = Files.createTempDirectory(parent, "image");
    Configuration conf = new HdfsConfiguration();
    conf.set(FileSystem.FS_DEFAULT_NAME_KEY, "hdfs://" + ClusterLayout.HOST + ":0");
    conf.set(DFSConfigKeys.DFS_NAMENODE_NAME_DIR_KEY, "file:" + draft);
    DefaultMetricsSystem.setMiniClusterMode(true);
    NameNode.format(conf);

    Path image = draft.resolve(IMAGE);
    byte[] empty = Files.readAllBytes(image);
    FileSummary summary;
    try (RandomAccessFile file = new RandomAccessFile(image.toFile(), "r")) {
      summary = FSImageUtil.loadSummary(file);
    }
    try (OutputStream out = new BufferedOutputStream(Files.newOutputStream(image), 1 << 20)) {
      new ImageWriter(layout, out).write(empty, summary);
    }
    MD5FileUtils.saveMD5File(image.toFile(), MD5FileUtils.computeMd5ForFile(image.toFile()));
    return Files.move(draft, nameDirectory);
  }

  private void write(byte[] empty, FileSummary emptySummary) throws IOException {
    out.write(FSImageUtil.MAGIC_HEADER);
    FileSummary.Builder summary = emptySummary.toBuilder().clearSections();
    for (FileSummary.Section section : emptySummary.getSectionsList()) {
      InputStream old =
          new ByteArrayInputStream(empty, (int) section.getOffset(), (int) section.getLength());
      long offset = out.getCount();
      switch (section.getName()) {
        case "NS_INFO" ->
            NameSystemSection.parseDelimitedFrom(old).toBuilder()
                .setLastAllocatedBlockId(ImageLayout.blockId(layout.blocks()))
                .setGenstampV2(ImageLayout.stamp(layout.blocks()))
                .build()
                .writeDelimitedTo(out);
        case "INODE" -> writeInodes(old);
        case "INODE_DIR" -> writeChildren();
        default -> old.transferTo(out);
      }
      summary.addSections(section.toBuilder().setOffset(offset).setLength(out.getCount() - offset));
    }
    long offset = out.getCount();
    summary.build().writeDelimitedTo(out);
    out.write(Ints.toByteArray((int) (out.getCount() - offset)));
  }

  private void writeInodes(InputStream old) throws IOException {
    INodeSection.Builder header = INodeSection.parseDelimitedFrom(old).toBuilder();
    root = INode.parseDelimitedFrom(old);
    long lastId = fileId(layout.files() - 1);
    header
        .setLastInodeId(lastId)
        .setNumInodes(lastId - root.getId() + 1)
        .build()
        .writeDelimitedTo(out);
    root.writeDelimitedTo(out);
    for (int top = 0; top < ImageLayout.TOP_DIRECTORIES; top++) {
      writeDirectory(topId(top), top);
    }
    for (int directory = 0; directory < layout.directories(); directory++) {
      writeDirectory(directoryId(directory), directory);
    }
    for (int file = 0; file < layout.files(); file++) {
      writeFile(file);
    }
  }

  private void writeDirectory(long id, int number) throws IOException {
    inode(id, number)
        .setType(INode.Type.DIRECTORY)
        .setDirectory(
            INodeDirectory.newBuilder()
                .setModificationTime(now)
                .setNsQuota(-1)
                .setDsQuota(-1)
                .setPermission(root.getDirectory().getPermission()))
        .build()
        .writeDelimitedTo(out);
  }

  private void writeFile(int number) throws IOException {
    INodeFile.Builder file =
        INodeFile.newBuilder()
            .setReplication(ImageLayout.REPLICATION)
            .setModificationTime(now)
            .setAccessTime(now)
            .setPreferredBlockSize(ImageLayout.BLOCK_SIZE)
            .setPermission(root.getDirectory().getPermission());
    ImageLayout.blocksOf(number)
        .forEach(block -> file.addBlocks(PBHelperClient.convert(ImageLayout.block(block))));
    inode(fileId(number), number)
        .setType(INode.Type.FILE)
        .setFile(file)
        .build()
        .writeDelimitedTo(out);
  }

  private static INode.Builder inode(long id, int number) {
    return INode.newBuilder().setId(id).setName(ByteString.copyFromUtf8(ImageLayout.name(number)));
  }

  private void writeChildren() throws IOException {
    writeChildren(
        root.getId(), IntStream.range(0, ImageLayout.TOP_DIRECTORIES).mapToLong(this::topId));
    for (int top = 0; top < ImageLayout.TOP_DIRECTORIES; top++) {
      writeChildren(topId(top), layout.directoriesIn(top).mapToLong(this::directoryId));
    }
    for (int directory = 0; directory < layout.directories(); directory++) {
      writeChildren(directoryId(directory), layout.filesIn(directory).mapToLong(this::fileId));
    }
  }

  private void writeChildren(long parent, LongStream children) throws IOException {
    DirEntry.Builder entry = DirEntry.newBuilder().setParent(parent);
    children.forEach(entry::addChildren);
    entry.build().writeDelimitedTo(out);
  }

  private long topId(int top) {
    return root.getId() + 1 + top;
  }

  private long directoryId(int directory) {
    return topId(ImageLayout.TOP_DIRECTORIES) + directory;
  }

  private long fileId(int file) {
    return directoryId(layout.directories()) + file;
  }
}
