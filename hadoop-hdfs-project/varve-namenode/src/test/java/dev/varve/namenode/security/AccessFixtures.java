package dev.varve.namenode.security;

import static dev.varve.namenode.security.SecureCluster.OWNER;

import dev.varve.client.JobStatus;
import dev.varve.client.protocol.SnapshotProtocol;
import dev.varve.dal.Await;
import dev.varve.namenode.SnapshotClient;
import java.io.IOException;
import java.util.EnumSet;
import org.apache.hadoop.crypto.CryptoProtocolVersion;
import org.apache.hadoop.fs.CreateFlag;
import org.apache.hadoop.fs.FSDataOutputStream;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.XAttrSetFlag;
import org.apache.hadoop.fs.permission.FsPermission;
import org.apache.hadoop.hdfs.DistributedFileSystem;
import org.apache.hadoop.hdfs.XAttrHelper;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.hdfs.protocol.ExtendedBlock;
import org.apache.hadoop.hdfs.security.token.delegation.DelegationTokenIdentifier;
import org.apache.hadoop.io.EnumSetWritable;
import org.apache.hadoop.io.Text;
import org.apache.hadoop.security.token.Token;

/**
 * Creates the files, snapshots and jobs that a row of the access table names, afresh and as their
 * owner. The files are in a directory that anybody may list, so only the call's own permission
 * check can stop a stranger.
 */
final class AccessFixtures {
  static final XAttr XATTR = XAttrHelper.buildXAttr("user.a", new byte[1]);

  private static final FsPermission PRIVATE_FILE = new FsPermission("600");
  private static final String WRITER = "writer";

  private final SecureCluster secure;
  private final DistributedFileSystem fs;
  private final ClientProtocol files;
  private final SnapshotClient snapshots;
  private final ClientProtocol admin;
  private int made;
  private String open;
  private ExtendedBlock block;

  AccessFixtures(SecureCluster secure) throws Exception {
    this.secure = secure;
    fs = secure.fs(OWNER);
    files = secure.connect(secure.user(OWNER), 0, ClientProtocol.class);
    snapshots = new SnapshotClient(secure.connect(secure.user(OWNER), 0, SnapshotProtocol.class));
    admin = secure.connect(secure.user(SecureCluster.SUPERUSER), 0, ClientProtocol.class);
    admin.mkdirs("/public", new FsPermission("777"), false);
    admin.mkdirs("/home", new FsPermission("755"), false);
    admin.setOwner("/home", OWNER, null);
  }

  /** Lets go of the open file, so that the next call gets its own. */
  void reset() {
    open = null;
  }

  /** What a word in capitals stands for. Any other stands for itself. */
  String make(String word) throws Exception {
    String path = "/home/" + ++made;
    switch (word) {
      case "NEW" -> {}
      case "PUBLIC" -> path = "/public/" + made;
      case "LINK" -> files.createSymlink("/elsewhere", path, PRIVATE_FILE, false);
      case "DIR" -> files.mkdirs(path, new FsPermission("700"), false);
      case "FILE" -> {
        write(path, 0);
        files.setXAttr(path, XATTR, EnumSet.of(XAttrSetFlag.CREATE));
      }
      case "DATA" -> write(path, 1);
      case "OPEN" -> path = openFile();
      case "ROOT" -> path = snapshotRoot();
      case "JOB" -> path = Long.toString(snapshots.startClone(make("ROOT"), "s1", path));
      case "ENDED" -> path = endedJob();
      case "TOKEN" -> path = token().encodeToUrlString();
      case "POOL" -> path = secure.cluster().nameNode(0).identity().blockPoolId();
      default -> path = word;
    }
    return path;
  }

  /** The block that the OPEN file is writing. */
  ExtendedBlock block() throws Exception {
    openFile();
    return block;
  }

  /** A token of the owner, who is also its renewer. */
  Token<DelegationTokenIdentifier> token() throws IOException {
    return files.getDelegationToken(new Text(OWNER));
  }

  /** A job that still runs might end before the call, or not. */
  private String endedJob() throws Exception {
    long job = Long.parseLong(make("JOB"));
    Await.until("the job ends", () -> snapshots.job(job).state() != JobStatus.State.RUNNING);
    return Long.toString(job);
  }

  private void write(String path, int bytes) throws IOException {
    try (FSDataOutputStream out = fs.createFile(new Path(path)).permission(PRIVATE_FILE).build()) {
      out.write(new byte[bytes]);
    }
  }

  private String openFile() throws Exception {
    if (open == null) {
      open = make("NEW");
      EnumSetWritable<CreateFlag> flags = new EnumSetWritable<>(EnumSet.of(CreateFlag.CREATE));
      CryptoProtocolVersion[] versions = CryptoProtocolVersion.supported();
      files.create(
          open, PRIVATE_FILE, WRITER, flags, false, (short) 1, 1 << 20, versions, null, null);
      block = files.addBlock(open, WRITER, null, null, 0, null, null).getBlock();
    }
    return open;
  }

  /** A private directory with the snapshots "s1" and "held", which is held by "tag". */
  private String snapshotRoot() throws Exception {
    String root = make("DIR");
    admin.allowSnapshot(root);
    files.createSnapshot(root, "s1");
    files.createSnapshot(root, "held");
    snapshots.hold(root, "held", "tag");
    return root;
  }
}
