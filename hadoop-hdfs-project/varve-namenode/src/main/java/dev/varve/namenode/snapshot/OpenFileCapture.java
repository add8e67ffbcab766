package dev.varve.namenode.snapshot;

import com.google.common.base.Ascii;
import com.google.common.base.Stopwatch;
import com.google.common.collect.Lists;
import dev.varve.dal.LockMode;
import dev.varve.dal.StoreException;
import dev.varve.dal.TooLargeException;
import dev.varve.namenode.cluster.CallWaits;
import dev.varve.namenode.cluster.FormatVersion;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.OpenFileManager;
import dev.varve.namenode.files.rows.CaptureState;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.NamespaceReader;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.prerequisite.Prerequisite;
import dev.varve.namenode.prerequisite.PrerequisiteException;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.apache.commons.text.StringEscapeUtils;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.apache.hadoop.ipc.RetriableException;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Captures, for one snapshot, the flushed lengths of the open files beneath its root; see {@link
 * OpenFileCaptureManager}.
 */
public final class OpenFileCapture {
  private static final Logger LOG = LoggerFactory.getLogger(OpenFileCapture.class);

  /** How long to wait for DataNodes, for all files together. */
  private static final Duration DATANODE_TIMEOUT = Duration.ofSeconds(15);

  /**
   * How many open files are read while the root is locked. If there are this many, one of them is
   * assumed to have an open block.
   */
  private static final int MAX_FILES_CHECKED_UNDER_LOCK = 100;

  private static final int MAX_FILES = 1_000_000;
  private static final int FILES_PER_ROUND = 5_000;
  private static final int FILES_PER_TRANSACTION = 500;
  private static final int MAX_UNCONFIRMED_PATHS = 20;
  private static final int MAX_UNCONFIRMED_PATH_LENGTH = 500;

  /** A client's origin, so that quotas treat the recorded lengths like the writers' own reports. */
  private static final ChangeOrigin FOR_WRITERS = ChangeOrigin.client(Caller.SYSTEM);

  /** Work that may take one snapshot of the root. */
  public interface SnapshotWork<T> {
    T run() throws IOException;
  }

  private record OpenFile(long id, long block, String path) {}

  private final OpenFileCaptureManager captureManager;
  private final NamespaceRunner namespaceRunner;
  private final JobLauncher jobs;
  private final FileServices fileServices;
  private final List<String> unconfirmedPaths = new ArrayList<>();
  private int unconfirmedCount;
  private long recordedRoot;
  private volatile long job;

  OpenFileCapture(
      OpenFileCaptureManager captureManager,
      NamespaceRunner namespaceRunner,
      JobLauncher jobs,
      FileServices fileServices) {
    this.captureManager = captureManager;
    this.namespaceRunner = namespaceRunner;
    this.jobs = jobs;
    this.fileServices = fileServices;
  }

  /** The job that owns the root's freeze, and as which the snapshot is taken; 0 for none. */
  long job() {
    return job;
  }

  /**
   * Runs work that may take a snapshot of a locked root. If that snapshot could lack flushed bytes,
   * the transaction is aborted, with capturing the lengths as its prerequisite.
   */
  public <T> T takeSnapshot(NamespaceWriter namespace, ResolvedInode root, SnapshotWork<T> work)
      throws IOException {
    boolean isRecorded = root.id() == recordedRoot && root.liveState().getFrozenBy() == job;
    if (isRecorded && job != 0) {
      SubtreeFreezer.thaw(namespace, root);
    }
    boolean isReady = isRecorded || !mayHaveOpenBlocks(namespace.reader(), root);
    long before = root.liveState().getNewestSnapshot();
    // Run even if it will be aborted, so that a request which is refused freezes nothing.
    T result = work.run();
    long taken = root.liveState().getNewestSnapshot();
    if (taken != before && !isReady) {
      String reason =
          "A snapshot of %s has to wait for the lengths of its open files".formatted(root.path());
      if (recordedRoot != 0) {
        throw new RetriableException(reason + ", and the root moved or was thawed meanwhile");
      }
      throw new PrerequisiteException(reason, new RecordLengths(root.id(), reason));
    }
    if (taken != before && isRecorded && unconfirmedCount > 0) {
      SnapshotManager.update(
          namespace.tx(),
          root.id(),
          taken,
          row ->
              row.setUnconfirmedCount(unconfirmedCount).addAllUnconfirmedFiles(unconfirmedPaths));
    }
    return result;
  }

  /** Runs a transaction of its own as the capture's job, so that the freeze does not stop it. */
  <T> T write(ChangeOrigin origin, NamespaceRunner.WriteBody<T> work) throws IOException {
    return namespaceRunner
        .runner()
        .write(tx -> namespaceRunner.writeIn(tx, origin.inJob(job), work));
  }

  /** Freezes the root, and records how much has been flushed to each open file within it. */
  private void freezeAndRecordLengths(long root) throws IOException {
    List<Long> candidates = write(ChangeOrigin.INTERNAL, namespace -> freeze(namespace, root));
    Duration left = DATANODE_TIMEOUT;
    for (List<Long> round : Lists.partition(candidates, FILES_PER_ROUND)) {
      List<OpenFile> open =
          namespaceRunner.read(Caller.SYSTEM, reader -> filesWithOpenBlocks(reader, root, round));
      Stopwatch stopwatch = Stopwatch.createStarted();
      Map<Long, Long> lengths =
          fileServices
              .blockManager()
              .fetchVisibleLengths(Lists.transform(open, OpenFile::block), left);
      left = left.minus(stopwatch.elapsed());
      open.stream().filter(file -> !lengths.containsKey(file.block)).forEach(this::addUnconfirmed);
      for (List<OpenFile> batch : Lists.partition(open, FILES_PER_TRANSACTION)) {
        recordBatch(root, Lists.transform(batch, OpenFile::id), lengths);
      }
    }
    recordedRoot = root;
  }

  private void warnOfUnconfirmedFiles() {
    if (unconfirmedCount > 0) {
      LOG.warn(
          "A snapshot has {} open files only as long as their writers last reported, because no DataNode told how much was flushed: {}",
          unconfirmedCount,
          StringEscapeUtils.escapeJava(String.join(", ", unconfirmedPaths)));
    }
  }

  /** Freezes the root, and returns ids that include all of its open files. */
  private List<Long> freeze(NamespaceWriter namespace, long id) throws IOException {
    ResolvedInode root = lockRoot(namespace, id);
    // A NameNode of the first release could not run the job, so until the upgrade is finalized
    // nothing is frozen and writers go on.
    if (root.liveState().getFrozenBy() == 0) {
      SubtreeFreezer.awaitNoneBeneath(namespace.reader(), root);
      if (FormatVersion.isFinalized(namespace.tx())) {
        job =
            jobs.start(
                namespace.tx(),
                OpenFileCaptureManager.KIND,
                CaptureState.newBuilder().setRoot(id).build());
        SubtreeFreezer.freeze(namespace, root, job);
      }
    }
    List<Long> candidates = OpenFileManager.candidatesWithin(namespace.tx(), root, MAX_FILES + 1);
    if (candidates.size() > MAX_FILES) {
      throw new SnapshotException(
          "Cannot take a snapshot of %s while more than %d files are open"
              .formatted(root.path(), MAX_FILES));
    }
    return candidates;
  }

  private void recordBatch(long id, List<Long> batch, Map<Long, Long> lengths) throws IOException {
    try {
      write(
          FOR_WRITERS,
          namespace -> {
            ResolvedInode root = lockRoot(namespace, id);
            if (job == 0) {
              SubtreeFreezer.awaitNoneBeneath(namespace.reader(), root);
            }
            fileServices
                .openFileManager()
                .recordFlushedLengths(
                    namespace,
                    OpenFileManager.filterOpenWithin(namespace.reader(), root, batch),
                    lengths);
            return true;
          });
    } catch (TooLargeException e) {
      if (batch.size() == 1) {
        throw e;
      }
      for (List<Long> half : Lists.partition(batch, (batch.size() + 1) / 2)) {
        recordBatch(id, half, lengths);
      }
    }
  }

  private void addUnconfirmed(OpenFile file) {
    if (unconfirmedCount++ < MAX_UNCONFIRMED_PATHS) {
      unconfirmedPaths.add(Ascii.truncate(file.path, MAX_UNCONFIRMED_PATH_LENGTH, "..."));
    }
  }

  private static ResolvedInode lockRoot(NamespaceWriter namespace, long id) throws IOException {
    ResolvedInode root = namespace.lock().inode(id, LockMode.EXCLUSIVE);
    if (root == null || !root.hasPath()) {
      throw new FileNotFoundException("The root was deleted before its snapshot could be taken");
    }
    return root;
  }

  private static boolean mayHaveOpenBlocks(NamespaceReader reader, ResolvedInode root)
      throws StoreException {
    List<Long> first =
        OpenFileManager.candidatesWithin(reader.tx(), root, MAX_FILES_CHECKED_UNDER_LOCK);
    return first.size() == MAX_FILES_CHECKED_UNDER_LOCK
        || OpenFileManager.filterOpenWithin(reader, root, first).stream()
            .anyMatch(OpenFileCapture::hasOpenBlock);
  }

  private static List<OpenFile> filesWithOpenBlocks(
      NamespaceReader cachingReader, long id, List<Long> candidates) throws StoreException {
    NamespaceReader reader = cachingReader.uncached();
    ResolvedInode root = reader.findById(id);
    return root == null
        ? List.of()
        : OpenFileManager.filterOpenWithin(reader, root, candidates).stream()
            .filter(OpenFileCapture::hasOpenBlock)
            .map(
                file ->
                    new OpenFile(file.id(), file.liveState().getWriter().getBlockId(), file.path()))
            .toList();
  }

  private static boolean hasOpenBlock(ResolvedInode file) {
    return file.liveState().getWriter().getBlockId() != 0;
  }

  /** Records the lengths, and keeps the root frozen until the next attempt has ended. */
  private final class RecordLengths implements Prerequisite.Action {
    private final long root;
    private final String reason;

    RecordLengths(long root, String reason) {
      this.root = root;
      this.reason = reason;
    }

    @Override
    public void run() throws IOException {
      CallWaits.requireMayWait(reason);
      captureManager.begin(OpenFileCapture.this);
      freezeAndRecordLengths(root);
    }

    @Override
    public long job() {
      return job;
    }

    @Override
    public boolean countsAsWaiting() {
      return true;
    }

    @Override
    public void release(boolean attemptSucceeded) {
      if (attemptSucceeded) {
        warnOfUnconfirmedFiles();
      }
      captureManager.end(OpenFileCapture.this, root);
      // Writers go on from here, so any further attempt has to ask the DataNodes again.
      job = 0;
      recordedRoot = 0;
      unconfirmedCount = 0;
      unconfirmedPaths.clear();
    }
  }
}
