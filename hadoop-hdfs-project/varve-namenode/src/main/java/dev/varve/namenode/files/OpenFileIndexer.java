package dev.varve.namenode.files;

import static java.util.Objects.requireNonNull;

import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.namenode.files.rows.OpenFileIndexState;
import dev.varve.namenode.inode.NamespaceTables;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import java.io.IOException;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Updates the {@link OpenFileIndex} when inodes move. A job does that if a directory has too many
 * open files for one transaction. The same kind of job builds the index after an upgrade.
 */
public final class OpenFileIndexer implements Worker<OpenFileIndexState> {
  private static final JobKind<OpenFileIndexState> KIND =
      new JobKind<>("index-open-files", OpenFileIndexState.parser());
  private static final int MAX_MOVED_AT_ONCE = 1_000;

  private final JobLauncher jobs;

  OpenFileIndexer(JobLauncher jobs) {
    this.jobs = jobs;
  }

  /** Enables the index, and starts a job that adds the files which are open already. */
  public void build(NamespaceWriter namespace, ResolvedInode root) throws IOException {
    namespace.updateLive(root, live -> live.setIndexesOpenFiles(true));
    startJob(namespace, root, OpenFileIndexState.getDefaultInstance());
  }

  /**
   * Does {@link NamespaceWriter#move} for an inode that may be open or have open files beneath it.
   */
  public void move(
      NamespaceWriter namespace, ResolvedInode node, @Nullable ResolvedInode parent, String name)
      throws IOException {
    boolean keepsItsKeys =
        parent != null && node.parent() != null && parent.id() == node.parent().id();
    List<ResolvedInode> files =
        keepsItsKeys || !OpenFileIndex.isEnabled(node)
            ? List.of()
            : filesToReindexNow(namespace, node);
    for (ResolvedInode file : files) {
      OpenFileIndex.remove(namespace.tx(), file);
    }
    namespace.move(node, parent, name);
    for (ResolvedInode file : files) {
      OpenFileIndex.add(namespace.tx(), file);
    }
  }

  @Override
  public OpenFileIndexState cancel(Step step, OpenFileIndexState state)
      throws NotCancellableException {
    throw new NotCancellableException("it builds an index that the upgraded store needs");
  }

  @Override
  public JobKind<OpenFileIndexState> kind() {
    return KIND;
  }

  @Override
  public Progress<OpenFileIndexState> step(Step step, OpenFileIndexState state) throws IOException {
    if (state.getDone()) {
      ResolvedInode root =
          requireNonNull(
              step.namespace().lock().inode(NamespaceTables.ROOT_INODE_ID, LockMode.EXCLUSIVE));
      adjustJobCount(step.namespace(), root, -1);
      return Progress.finished(state);
    }
    OpenFileIndexState.Builder next = state.toBuilder();
    List<Long> files;
    if (state.getOldPartition() == 0) {
      files = OpenFileManager.idsAfter(step.tx(), state.getAfterFile(), step.size());
      next.setAfterFile(files.isEmpty() ? 0 : files.get(files.size() - 1));
    } else {
      files = removeOldRows(step, next);
    }
    // A job that holds a tree frozen takes the same locks before it moves or closes a file.
    for (ResolvedInode file : step.namespace().lock().inodesEvenIfFrozen(files, LockMode.SHARED)) {
      if (file.isUnderConstruction()) {
        OpenFileIndex.add(step.tx(), file);
      }
    }
    return Progress.more(next.setDone(files.size() < step.size()).build()).plusDone(files.size());
  }

  /** The open files within a locked inode. If there are too many, starts a job and returns none. */
  private List<ResolvedInode> filesToReindexNow(NamespaceWriter namespace, ResolvedInode node)
      throws IOException {
    if (!node.isDirectory()) {
      return node.isUnderConstruction() ? List.of(node) : List.of();
    }
    List<Long> ids = OpenFileIndex.filesBeneath(namespace.tx(), node, MAX_MOVED_AT_ONCE + 1);
    if (ids.size() <= MAX_MOVED_AT_ONCE) {
      return OpenFileManager.filterOpenWithin(namespace.reader(), node, ids);
    }
    Key prefix = OpenFileIndex.prefixOf(node);
    ByteString columns = ByteString.copyFrom(prefix.encodedColumns());
    namespace.lock().upgrade(node.topmost());
    startJob(
        namespace,
        node.topmost(),
        OpenFileIndexState.newBuilder()
            .setOldPartition(prefix.partition())
            .setOldColumns(columns)
            .setAfterColumns(columns)
            .build());
    return List.of();
  }

  /** Removes the next index rows under a directory's old key prefix, and returns their files. */
  private static List<Long> removeOldRows(Step step, OpenFileIndexState.Builder position)
      throws StoreException {
    List<Key> keys =
        OpenFileIndex.keys(
            step.tx(),
            Key.decode(position.getOldPartition(), position.getOldColumns().toByteArray()),
            Key.decode(position.getOldPartition(), position.getAfterColumns().toByteArray()),
            step.size());
    for (Key key : keys) {
      step.tx().delete(OpenFileIndex.TABLE, key);
      position.setAfterColumns(ByteString.copyFrom(key.encodedColumns()));
    }
    return keys.stream().map(OpenFileIndex::fileOf).toList();
  }

  private void startJob(NamespaceWriter namespace, ResolvedInode root, OpenFileIndexState state)
      throws IOException {
    jobs.start(namespace.tx(), KIND, state);
    adjustJobCount(namespace, root, 1);
  }

  private static void adjustJobCount(NamespaceWriter namespace, ResolvedInode root, int change)
      throws StoreException {
    namespace.updateLive(
        root, live -> live.setOpenFileIndexJobs(live.getOpenFileIndexJobs() + change));
  }
}
