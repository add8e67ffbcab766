package dev.varve.namenode.snapshot;

import static java.util.Objects.requireNonNull;

import dev.varve.dal.StoreException;
import dev.varve.namenode.files.Graveyard;
import dev.varve.namenode.jobs.JobKind;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.jobs.Progress;
import dev.varve.namenode.jobs.Step;
import dev.varve.namenode.jobs.Worker;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Locker;
import dev.varve.namenode.namespace.Lookup;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.Tree;
import dev.varve.namenode.namespace.rows.Inode;
import dev.varve.namenode.namespace.rows.Snapshot;
import dev.varve.namenode.quota.QuotaMeter;
import dev.varve.namenode.quota.QuotaRoom;
import dev.varve.namenode.snapshot.rows.CloneState;
import java.io.IOException;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;
import org.apache.hadoop.fs.FileAlreadyExistsException;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.protocol.SnapshotException;
import org.jspecify.annotations.Nullable;

/**
 * Starts and runs the {@code clone} job, which makes a writable copy of a snapshot that shares its
 * blocks. The copy is built as a detached tree, and moved to its destination once it is complete.
 * The snapshot's row lists the job meanwhile, which keeps the snapshot from being deleted.
 */
public final class Clones implements Worker<CloneState> {
  private static final JobKind<CloneState> KIND = new JobKind<>("clone", CloneState.parser());
  private static final int MOST_AT_ONCE = 1_000;
  private static final RequiredAccess TO_COPY =
      RequiredAccess.TRAVERSE.andDirectories(FsAction.READ_EXECUTE).andFiles(FsAction.READ);

  private final Jobs jobs;
  private final Graveyard graveyard;

  public Clones(Jobs jobs, Graveyard graveyard) {
    this.jobs = jobs;
    this.graveyard = graveyard;
  }

  /** Checks the request, starts the job and returns its id. */
  public long start(Namespace namespace, String path, String name, String destination)
      throws IOException {
    List<Lookup> paths =
        namespace
            .lock()
            .paths(
                List.of(
                    new Locker.Wanted(path, Intent.TARGET),
                    new Locker.Wanted(destination, Intent.NEW_ENTRY)));
    Node root = paths.get(0).existing();
    Caller caller = namespace.caller();
    namespace.permissions().check(root, RequiredAccess.onInode(toRead(root)));
    Snapshot snapshot = Snapshots.named(namespace.tree(), root, name);
    Node source = namespace.tree().at(root, snapshot);
    namespace.permissions().checkAllButSubtree(source, TO_COPY.andInode(toRead(source)));
    Node parent = parentFor(namespace, paths.get(1));
    if (snapshot.getJobsCount() >= MOST_AT_ONCE) {
      throw new SnapshotException(
          "%s is being cloned %d times already".formatted(source.path(), MOST_AT_ONCE));
    }
    CloneState state =
        CloneState.newBuilder()
            .setRoot(root.id())
            .setSnapshot(snapshot.getId())
            .setSource(source.path())
            .setDestination(paths.get(1).path().toString())
            .setUser(caller.user())
            .setChecked(caller.isChecked())
            .addAllGroups(caller.isChecked() ? caller.groups().get() : Set.of())
            .setFallbackGroup(parent.inode().getGroup())
            .build();
    long job = jobs.startFor(namespace, state.getDestination(), KIND, state);
    Snapshots.update(namespace.tx(), root.id(), snapshot.getId(), row -> row.addJobs(job));
    if (!caller.isSuperuser()) {
      CloneAllowance.take(namespace.tx(), caller.user(), job);
    }
    return job;
  }

  @Override
  public JobKind<CloneState> kind() {
    return KIND;
  }

  @Override
  public ChangeOrigin origin(CloneState state) {
    Set<String> groups = Set.copyOf(state.getGroupsList());
    return ChangeOrigin.client(
        new Caller(state.getUser(), () -> groups, "", !state.getChecked(), state.getChecked()));
  }

  @Override
  public Progress<CloneState> step(Step step, CloneState state) throws IOException {
    if (state.getCancelled() || !state.getRefusalClass().isEmpty()) {
      return clearAway(step, state);
    }
    if (state.getCopied()) {
      publish(step, state);
      return Progress.finished(state);
    }
    if (state.getStaging() != 0) {
      requireRoom(step.tree(), state);
    }
    Copier copier =
        new Copier(
            step,
            step.tree().viewOf(state.getRoot(), state.getSnapshot()),
            (source, parent, name) -> stamp(step.tree(), state, source, parent, name));
    CloneState.Builder next = state.toBuilder();
    if (state.getStaging() == 0) {
      Snapshot snapshot =
          requireNonNull(step.tree().catalog().byId(state.getRoot(), state.getSnapshot()));
      Node staging = copier.plant(snapshot.getRoot(), null, "");
      QuotaMeter.of(step.namespace()).count(staging);
      next.setStaging(staging.id());
    }
    OptionalLong cursor = copier.grow(state.getCopyCursor());
    next.setCopyCursor(cursor.orElse(0)).setCopied(cursor.isEmpty());
    return Progress.more(next.build()).in("copying").counting(copier.planted());
  }

  @Override
  public Progress<CloneState> refused(Step step, CloneState state, IOException refusal) {
    return Progress.more(
        state.toBuilder()
            .setRefusalClass(refusal.getClass().getName())
            .setRefusalMessage(String.valueOf(refusal.getMessage()))
            .build());
  }

  @Override
  public CloneState cancel(Step step, CloneState state) {
    return state.toBuilder().setCancelled(true).build();
  }

  /** Fails the clone as soon as what it has copied so far exceeds a quota at the destination. */
  private static void requireRoom(Tree tree, CloneState state) throws IOException {
    Node directory = tree.look(state.getDestination(), Intent.NEW_ENTRY).ancestor();
    // Skip this while the destination is being rolled back: its limits are then read from a
    // snapshot, and its counters are still changing.
    if (directory != null && directory.view().equals(tree.live())) {
      QuotaRoom.require(tree, requireNonNull(tree.find(state.getStaging())), directory);
    }
  }

  /** Deletes the partial copy of a clone that has failed or was cancelled, and ends the job. */
  private Progress<CloneState> clearAway(Step step, CloneState state) throws IOException {
    if (!Copier.abandon(step)) {
      return Progress.more(state);
    }
    unpin(step, state);
    if (state.getStaging() != 0) {
      graveyard.remove(step.namespace(), requireNonNull(step.tree().find(state.getStaging())));
    }
    return state.getCancelled()
        ? Progress.cancelled(state)
        : Progress.failed(state, state.getRefusalClass(), state.getRefusalMessage());
  }

  private void publish(Step step, CloneState state) throws IOException {
    Namespace namespace = step.namespace();
    Lookup destination = namespace.lock().path(state.getDestination(), Intent.NEW_ENTRY);
    Node parent = parentFor(namespace, destination);
    unpin(step, state);
    namespace.admit(parent, destination.path().name());
    namespace.move(
        requireNonNull(step.tree().find(state.getStaging())), parent, destination.path().name());
  }

  /** Removes the job from the rows of its user and of its snapshot. */
  private static void unpin(Step step, CloneState state) throws StoreException {
    CloneAllowance.giveBack(step.tx(), state.getUser(), step.job());
    Snapshots.update(
        step.tx(),
        state.getRoot(),
        state.getSnapshot(),
        row -> {
          List<Long> others = row.getJobsList().stream().filter(job -> job != step.job()).toList();
          return row.clearJobs().addAllJobs(others);
        });
  }

  private static Node parentFor(Namespace namespace, Lookup destination) throws IOException {
    namespace.permissions().check(destination, RequiredAccess.onAncestor(FsAction.WRITE));
    if (destination.found() != null) {
      throw new FileAlreadyExistsException(
          "Clone destination " + destination.path() + " already exists");
    }
    Node parent = destination.existingParent();
    namespace.limits().checkChildName(parent, destination.path().name());
    return parent;
  }

  /**
   * Makes the inode of a copy, if the caller may read its source. As with {@code cp}, the copy
   * belongs to the caller. A superuser's clone keeps the owners.
   */
  private static Inode.Builder stamp(
      Tree tree, CloneState state, Inode source, @Nullable Node parent, String name)
      throws IOException {
    tree.permissions().checkInSubtree(source, () -> sourcePath(state, parent, name), TO_COPY);
    Caller caller = tree.caller();
    if (!caller.isChecked()) {
      return source.toBuilder();
    }
    return source.toBuilder()
        .setOwner(caller.user())
        .setGroup(
            caller.isMemberOf(source.getGroup()) ? source.getGroup() : state.getFallbackGroup());
  }

  /** The path in the snapshot of the inode whose copy gets this parent and name. */
  private static String sourcePath(CloneState state, @Nullable Node parent, String name) {
    if (parent == null) {
      return state.getSource();
    }
    return state.getSource() + (parent.parent() == null ? "" : parent.path()) + "/" + name;
  }

  private static FsAction toRead(Node inode) {
    return inode.isDirectory() ? FsAction.READ_EXECUTE : FsAction.READ;
  }
}
