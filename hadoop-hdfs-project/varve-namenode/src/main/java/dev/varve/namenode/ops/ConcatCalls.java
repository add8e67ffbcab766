package dev.varve.namenode.ops;

import static com.google.common.base.Preconditions.checkArgument;

import com.google.common.collect.Lists;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.files.FileConcatenator;
import dev.varve.namenode.namespace.HdfsPath;
import dev.varve.namenode.namespace.InodesInPath;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.PathLocker;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ReservedPaths;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SnapshotRoots;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.ops.runner.ResultCodec;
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
  private static final Duration MAX_JOB_WAIT = Duration.ofSeconds(90);

  private final CallRunner callRunner;
  private final FileConcatenator concatenator;

  public ConcatCalls(CallRunner callRunner, FileConcatenator concatenator) {
    this.callRunner = callRunner;
    this.concatenator = concatenator;
  }

  public void concat(String target, String[] sources) throws IOException {
    checkPaths(target, sources);
    HdfsPath parent = HdfsPath.parse(target).parent();
    long job =
        callRunner.writeAtMostOnce(
            Call.of("concat", Arrays.toString(sources)).withDestination(target),
            ResultCodec.LONG,
            namespace -> {
              // The exclusive lock on the parent directory covers all the sources.
              List<InodesInPath> locked =
                  namespace
                      .lock()
                      .paths(
                          List.of(
                              new PathLocker.PathRequest(target, ResolveMode.FOLLOW_LINK),
                              new PathLocker.PathRequest(
                                  parent.toString(), ResolveMode.FOLLOW_LINK)));
              namespace.permissions().check(locked.get(0), RequiredAccess.onInode(FsAction.WRITE));
              ResolvedInode file = locked.get(0).existingFile();
              if (file.isUnderConstruction()) {
                throw invalidArgument("target file %s is under construction", target);
              }
              Set<ResolvedInode> sourceFiles = new LinkedHashSet<>();
              for (String source : sources) {
                sourceFiles.add(resolveSource(namespace, locked.get(1), file, source));
              }
              if (sourceFiles.size() < sources.length) {
                throw invalidArgument("at least two of the source files are the same");
              }
              long started = concatenator.concat(namespace, file, List.copyOf(sourceFiles));
              if (started != 0) {
                CallWaits.requireMayWait("The concat of " + target + " needs a job");
              }
              return started;
            });
    if (job != 0) {
      callRunner
          .jobWaiter()
          .awaitOrFail(
              job, MAX_JOB_WAIT, "The concat of %s goes on as job %d".formatted(target, job));
    }
  }

  private static void checkPaths(String target, String[] sources) throws IOException {
    checkArgument(!target.isEmpty(), "Target file name is empty");
    checkArgument(sources.length > 0, "No sources given");
    if (sources.length > FileConcatenator.MAX_SOURCES) {
      throw invalidArgument("one call takes at most %d source files", FileConcatenator.MAX_SOURCES);
    }
    for (String path : Lists.asList(target, sources)) {
      if (ReservedPaths.isReserved(path)) {
        throw new IOException("Concat operation doesn't support .reserved relative path : " + path);
      }
    }
  }

  private static ResolvedInode resolveSource(
      NamespaceWriter namespace, InodesInPath directory, ResolvedInode target, String src)
      throws IOException {
    HdfsPath path = HdfsPath.parse(src);

    boolean isSibling = path.depth() > 0 && path.parent().equals(directory.path());
    InodesInPath resolved =
        isSibling
            ? namespace.lock().resolveChild(directory, path.name(), ResolveMode.FOLLOW_LINK)
            : namespace.reader().resolve(src, ResolveMode.FOLLOW_LINK);
    if (!path.isLive()) {
      throw new SnapshotAccessControlException(
          "Modification on a read-only snapshot is disallowed");
    }
    // Two checks, so that a denial on the source comes before one on its directory.
    namespace.permissions().check(resolved, RequiredAccess.onInode(FsAction.READ));
    namespace.permissions().check(resolved, RequiredAccess.onParent(FsAction.WRITE));
    ResolvedInode source = resolved.existingFile();
    if (!isSibling) {
      throw new HadoopIllegalArgumentException(
          "Source file %s is not in the same directory with the target %s"
              .formatted(src, target.path()));
    }
    SubtreeFreezer.awaitThawed(source);
    if (source.id() == target.id()) {
      throw invalidArgument(
          "the src file %s is the same with the target file %s", src, target.path());
    }
    if (source.isUnderConstruction() || source.inode().getExtentCount() == 0) {
      throw invalidArgument("source file %s is invalid or empty or underConstruction", src);
    }
    if (source.inode().getBlockSize() > target.inode().getBlockSize()) {
      throw invalidArgument(
          "source file %s has preferred block size %d which is greater than the target file's"
              + " preferred block size %d",
          src, source.inode().getBlockSize(), target.inode().getBlockSize());
    }
    SnapshotRoots.requireNoneWithin(namespace, source);
    return source;
  }

  @SuppressWarnings("AnnotateFormatMethod") // The annotation is not on the class path of users.
  private static HadoopIllegalArgumentException invalidArgument(
      String format, Object... arguments) {
    return new HadoopIllegalArgumentException("concat: " + format.formatted(arguments));
  }
}
