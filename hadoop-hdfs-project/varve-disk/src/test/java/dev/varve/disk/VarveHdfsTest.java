package dev.varve.disk;

import static dev.varve.disk.DiskTestUtil.KB;
import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static dev.varve.disk.DiskTestUtil.read;
import static dev.varve.disk.DiskTestUtil.write;

import dev.varve.namenode.TestCluster;
import java.io.IOException;
import java.io.RandomAccessFile;
import java.util.Arrays;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.junit.AfterClass;
import org.junit.BeforeClass;
import org.junit.Test;

public class VarveHdfsTest extends HdfsContract {
  private static TestCluster cluster;

  @BeforeClass
  public static void startCluster() throws Exception {
    cluster = TestCluster.builder().nameNodes(2).dataNodes(3).start();
  }

  @AfterClass
  public static void stopCluster() throws IOException {
    cluster.verifyAndClose();
  }

  @Override
  protected Configuration conf() {
    return new Configuration(cluster.conf());
  }

  /** Two of the three replicas are damaged, and each pass picks a replica at random. */
  @Test
  public void aSequentialReadPassesOverDamagedReplicas() throws Exception {
    DistributedFileSystem fs = cluster.fs();
    Disks disks = new Disks(fs);
    Path path = new Path("/rotting");
    byte[] bytes = randomBytes(5, 3 * MB);
    disks.create(path, bytes.length);
    try (Disk disk = disks.open(path)) {
      write(disk, 0, bytes);
    }
    ExtendedBlock block = fs.getClient().getLocatedBlocks("/rotting/1.seg", 0).get(0).getBlock();
    for (int node = 0; node < 2; node++) {
      String replica =
          cluster.dataNode(node).getFSDataset().getBlockLocalPathInfo(block).getBlockPath();
      try (RandomAccessFile file = new RandomAccessFile(replica, "rw")) {
        file.seek(2 * MB);
        file.write(new byte[16 * KB]);
      }
    }
    for (int pass = 0; pass < 5; pass++) {
      try (Disk disk = disks.open(path)) {
        for (int at = 0; at < bytes.length; at += 128 * KB) {
          assertSameBytes(read(disk, at, 128 * KB), Arrays.copyOfRange(bytes, at, at + 128 * KB));
        }
      }
    }
    disks.delete(path);
  }
}
