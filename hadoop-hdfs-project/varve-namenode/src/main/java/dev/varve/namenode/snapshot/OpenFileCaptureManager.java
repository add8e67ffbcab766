package dev.varve.namenode.snapshot;

import dev.varve.dal.LockMode;
import dev.varve.namenode.files.FileServices;
import dev.varve.namenode.files.rows.CaptureState;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.jobs.NotCancellableException;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.namespace.SubtreeFreezer;
import dev.varve.namenode.prerequisite.PrerequisiteLoop;
import java.io.IOException;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Gives a snapshot every byte that was flushed to the open files beneath its root. Only DataNodes
 * know those lengths, so the caller's thread freezes the root, asks them, records the answers, and
 * then runs the transaction that takes the snapshot.
 *
 * <p>The freeze belongs to a job, whose only work is to thaw the root if that thread cannot.
 */
public final class OpenFileCaptureManager implements Worker<CaptureState> {
  public static final JobKind<CaptureState> KIND = new JobKind<>("capture", CaptureState.parser());
  private static final Logger LOG = LoggerFactory.getLogger(OpenFileCaptureManager.class);

  /**
   * Uses {@link OpenFileCapture#write} to run a transaction that calls {@link
   * OpenFileCapture#takeSnapshot}.
   */
  interface Attempt<T> {
    T run(OpenFileCapture capture) throws IOException;
  }

  private final NamespaceRunner namespaceRunner;
  private final JobLauncher jobs;
  private final FileServices fileServices;
  private final Set<OpenFileCapture> activeCaptures = ConcurrentHashMap.newKeySet();

  public OpenFileCaptureManager(
      NamespaceRunner namespaceRunner, JobLauncher jobs, FileServices fileServices) {
    this.namespaceRunner = namespaceRunner;
    this.jobs = jobs;
    this.fileServices = fileServices;
  }

  /**
   * A capture for one call, whose body takes its snapshot through {@link
   * OpenFileCapture#takeSnapshot}.
   */
  public OpenFileCapture newCapture() {
    return new OpenFileCapture(this, namespaceRunner, jobs, fileServices);
  }

  /** Takes a snapshot outside any call, as a schedule does. */
  <T> T run(Attempt<T> attempt) throws IOException {
    OpenFileCapture capture = newCapture();
    return PrerequisiteLoop.run(() -> attempt.run(capture));
  }

  @Override
  public JobKind<CaptureState> kind() {
    return KIND;
  }

  @Override
  public boolean holdsTreeFrozen(CaptureState state) {
    return true;
  }

  @Override
  public CaptureState cancel(Step step, CaptureState state) throws NotCancellableException {
    throw new NotCancellableException("it ends by itself as soon as the DataNodes have answered");
  }

  @Override
  public Progress<CaptureState> step(Step step, CaptureState state) throws IOException {
    if (activeCaptures.stream().anyMatch(capture -> capture.job() == step.job())) {
      return Progress.waiting(state).withPhase("asking DataNodes for the lengths of open files");
    }
    thaw(step.namespace(), state.getRoot(), step.job());
    return Progress.finished(state);
  }

  /** Keeps the capture's job from thawing the root until {@link #end}. */
  void begin(OpenFileCapture capture) {
    activeCaptures.add(capture);
  }

  /** Thaws the root and removes the capture's job at once, since writers are waiting for that. */
  void end(OpenFileCapture capture, long root) {
    activeCaptures.remove(capture);
    long job = capture.job();
    if (job == 0) {
      return;
    }
    try {
      namespaceRunner
          .runner()
          .update(
              tx -> {
                if (jobs.remove(tx, job)) {
                  namespaceRunner.writeIn(
                      tx,
                      ChangeOrigin.INTERNAL.inJob(job),
                      namespace -> thaw(namespace, root, job));
                }
              });
    } catch (IOException e) {
      LOG.warn("Job {} will thaw inode {} later: {}", job, root, e.toString());
    }
  }

  private static boolean thaw(NamespaceWriter namespace, long id, long job) throws IOException {
    // Another job may have frozen the root since it was thawed. Do not wait for that job.
    ResolvedInode seen = namespace.reader().findById(id);
    if (seen == null || seen.liveState().getFrozenBy() != job) {
      return false;
    }
    for (ResolvedInode root :
        namespace.lock().inodesEvenIfFrozen(List.of(id), LockMode.EXCLUSIVE)) {
      if (root.liveState().getFrozenBy() == job) {
        SubtreeFreezer.thaw(namespace, root);
      }
    }
    return true;
  }
}
