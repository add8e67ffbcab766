package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.files.Concatenation;
import dev.varve.namenode.namespace.Freezes;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Locker;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.SnapshotRoots;
import java.io.IOException;
import java.time.Duration;
import java.util.Arrays;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Set;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.protocol.SnapshotAccessControlException;

/** The concat call, which joins files that lie in one directory. */
public final class ConcatCalls {
  private static final Duration PATIENCE = Duration.ofSeconds(90);

  private final Operations operations;
  private final Concatenation concatenation;

  public ConcatCalls(Operations operations, Concatenation concatenation) {
    this.operations = operations;
    this.concatenation = concatenation;
  }

  public void concat(String target, String[] sources) throws IOException {
    checkPaths(target, sources);
    HdfsPath parent = HdfsPath.parse(target).parent();
    long job =
        operations.once(
            Call.of("concat", Arrays.toString(sources)).to(target),
            Answer.NUMBER,
            namespace -> {
              // The exclusive lock on the parent directory covers all the sources.
              List<Lookup> locked =
                  namespace
                      .lock()
                      .paths(
                          List.of(
                              new Locker.Wanted(target, Intent.TARGET),
                              new Locker.Wanted(parent.toString(), Intent.TARGET)));
              namespace.permissions().check(locked.get(0), RequiredAccess.onInode(FsAction.WRITE));
              Node file = locked.get(0).file();
              if (file.isOpen()) {
                throw refusal("target file %s is under construction", target);
              }
              Set<Node> joined = new LinkedHashSet<>();
              for (String source : sources) {
                joined.add(source(namespace, locked.get(1), file, source));
              }
              if (joined.size() < sources.length) {
                throw refusal("at least two of the source files are the same");
              }
              long started = concatenation.join(namespace, file, List.copyOf(joined));
              if (started != 0) {
                CallWaits.requireMayWait("The concat of " + target + " needs a job");
              }
              return started;
            });
    if (job != 0) {
      operations
          .waits()
          .require(job, PATIENCE, "The concat of %s goes on as job %d".formatted(target, job));
    }
  }

  private static void checkPaths(String target, String[] sources) throws IOException {
    checkArgument(!target.isEmpty(), "Target file name is empty");
    checkArgument(sources.length > 0, "No sources given");
    if (sources.length > Concatenation.MOST_SOURCES) {
      throw refusal("one call takes at most %d source files", Concatenation.MOST_SOURCES);
    }
    for (String path : Lists.asList(target, sources)) {
      if (ReservedPaths.isReserved(path)) {
        throw new IOException("Concat operation doesn't support .reserved relative path : " + path);
      }
    }
  }

  private static Node source(Namespace namespace, Lookup directory, Node target, String src)
      throws IOException {
    HdfsPath path = HdfsPath.parse(src);

    boolean isSibling = path.depth() > 0 && path.parent().equals(directory.path());
    Lookup lookup =
        isSibling
            ? namespace.lock().beneath(directory, path.name(), Intent.TARGET)
            : namespace.tree().look(src, Intent.TARGET);
    if (!path.isLive()) {
      throw new SnapshotAccessControlException(
          "Modification on a read-only snapshot is disallowed");
    }
    // Two checks, so that a denial on the source comes before one on its directory.
    namespace.permissions().check(lookup, RequiredAccess.onInode(FsAction.READ));
    namespace.permissions().check(lookup, RequiredAccess.onParent(FsAction.WRITE));
    Node source = lookup.file();
    if (!isSibling) {
      throw new HadoopIllegalArgumentException(
          "Source file %s is not in the same directory with the target %s"
              .formatted(src, target.path()));
    }
    Freezes.requireThawed(source);
    if (source.id() == target.id()) {
      throw refusal("the src file %s is the same with the target file %s", src, target.path());
    }
    if (source.isOpen() || source.inode().getExtentCount() == 0) {
      throw refusal("source file %s is invalid or empty or underConstruction", src);
    }
    if (source.inode().getBlockSize() > target.inode().getBlockSize()) {
      throw refusal(
          "source file %s has preferred block size %d which is greater than the target file's"
              + " preferred block size %d",
          src, source.inode().getBlockSize(), target.inode().getBlockSize());
    }
    SnapshotRoots.requireNoneWithin(namespace, source);
    return source;
  }

  @SuppressWarnings("AnnotateFormatMethod") // The annotation is not on the class path of users.
  private static HadoopIllegalArgumentException refusal(String format, Object... arguments) {
    return new HadoopIllegalArgumentException("concat: " + format.formatted(arguments));
  }
}
