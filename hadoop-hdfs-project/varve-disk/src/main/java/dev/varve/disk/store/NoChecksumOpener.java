package dev.varve.disk.store;

import java.io.IOException;
import org.apache.hadoop.fs.FSDataInputStream;
import org.apache.hadoop.fs.FileSystem;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IOUtils;
import org.jspecify.annotations.Nullable;

/**
 * Opens files with HDFS checksums turned off. That setting applies to a whole {@link FileSystem},
 * so this class uses an instance of its own.
 */
final class NoChecksumOpener {
  private final FileSystem shared;
  private @Nullable FileSystem own;
  private boolean tried;

  NoChecksumOpener(FileSystem shared) {
    this.shared = shared;
  }

  FSDataInputStream open(Path file) throws IOException {
    try {
      return instance().open(file);
    } catch (IOException e) {
      // The private instance acts as the current user, who may not be the shared instance's user.
      return shared.open(file);
    }
  }

  synchronized void close() {
    tried = true;
    IOUtils.closeStream(own);
    own = null;
  }

  private synchronized FileSystem instance() throws IOException {
    if (own == null && !tried) {
      tried = true;
      own = FileSystem.newInstance(shared.getUri(), shared.getConf());
      own.setVerifyChecksum(false);
    }
    return own == null ? shared : own;
  }
}
