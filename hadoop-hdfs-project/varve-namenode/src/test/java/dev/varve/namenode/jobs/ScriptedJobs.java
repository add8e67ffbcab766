package dev.varve.namenode.jobs;

import static dev.varve.namenode.SimulatedClusterRule.as;

import com.google.protobuf.Int64Value;
import dev.varve.namenode.SimulatedCluster;
import dev.varve.namenode.cluster.ManualPeriodicTasks;
import dev.varve.namenode.jobs.rows.JobRow;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.NamespaceRunner;
import java.io.IOException;
import java.util.ArrayDeque;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/** The job framework on a simulated cluster's store, with workers whose steps a test writes. */
final class ScriptedJobs {
  static final int BATCH = 8;

  interface Script {
    Progress<Int64Value> step(Step step, long state) throws IOException;
  }

  /** Its state is a number, which a cancellation sets to -1. */
  static class ScriptedWorker implements Worker<Int64Value> {
    private final JobKind<Int64Value> kind;
    private final Script script;
    private final StepTask.Priority priority;

    ScriptedWorker(String name, StepTask.Priority priority, Script script) {
      this.kind = new JobKind<>(name, Int64Value.parser());
      this.priority = priority;
      this.script = script;
    }

    @Override
    public JobKind<Int64Value> kind() {
      return kind;
    }

    @Override
    public Progress<Int64Value> step(Step step, Int64Value state) throws IOException {
      return state.getValue() < 0 ? Progress.cancelled(state) : script.step(step, state.getValue());
    }

    @Override
    public Int64Value cancel(Step step, Int64Value state) throws IOException {
      return Int64Value.of(-1);
    }

    @Override
    public boolean holdsTreeFrozen(Int64Value state) {
      return priority == StepTask.Priority.URGENT;
    }

    @Override
    public boolean isReadOnly() {
      return priority == StepTask.Priority.READ_ONLY;
    }
  }

  final JobLauncher jobs;
  final JobService service;
  final Queue<Runnable> queuedSteps = new ArrayDeque<>();
  private final ManualPeriodicTasks periodicTasks = new ManualPeriodicTasks();
  private final Map<String, Worker<?>> workers = new ConcurrentHashMap<>();
  private final SimulatedCluster cluster;
  private final NamespaceRunner namespaceRunner;

  /** With null threads, the steps are left in {@link #queuedSteps}. */
  ScriptedJobs(SimulatedCluster cluster, JobThreadPool threads) {
    this.cluster = cluster;
    namespaceRunner = cluster.namespaceRunner();
    jobs = new JobLauncher(cluster.runner(), cluster.nameNode()::selfId, cluster.clock());
    JobService.ExecutionSettings settings =
        new JobService.ExecutionSettings(threads == null ? queuedSteps::add : threads, BATCH);
    service =
        new JobService(
            jobs,
            workers::get,
            namespaceRunner,
            cluster.nameNode(),
            cluster.blockService().safeMode(),
            settings);
    service.start(periodicTasks);
  }

  void add(Worker<?> worker) {
    workers.put(worker.kind().name(), worker);
  }

  static Progress<Int64Value> done() {
    return Progress.finished(Int64Value.of(0));
  }

  /** Goes on until the state has come down to 1. */
  static Progress<Int64Value> countDown(long left) {
    return left <= 1 ? done() : Progress.more(Int64Value.of(left - 1));
  }

  JobKind<Int64Value> kind(String name, Script script) {
    return kind(name, StepTask.Priority.BACKGROUND, script);
  }

  JobKind<Int64Value> kind(String name, StepTask.Priority priority, Script script) {
    ScriptedWorker worker = new ScriptedWorker(name, priority, script);
    add(worker);
    return worker.kind();
  }

  /** Starts a job that the user has asked for. */
  long start(String user, JobKind<Int64Value> kind, long state) throws IOException {
    return namespaceRunner.write(
        ChangeOrigin.client(new Caller(user, Set::of, "", false, true)),
        namespace -> jobs.startForCaller(namespace, "/", kind, Int64Value.of(state)));
  }

  /** Starts jobs as the user's deletions do, and returns the id of the last. */
  long cause(String user, JobKind<Int64Value> kind, long state, int count) throws Exception {
    return as(
        user,
        () ->
            cluster
                .runner()
                .write(
                    tx -> {
                      long last = 0;
                      for (int i = 0; i < count; i++) {
                        last = jobs.start(tx, kind, Int64Value.of(state));
                      }
                      return last;
                    }));
  }

  JobRow cancel(long job) throws IOException {
    return cluster.runner().write(tx -> service.cancel(tx, job, "root"));
  }

  void poll() throws IOException {
    periodicTasks.run("adopt jobs");
    periodicTasks.run("find jobs");
  }

  /** Runs the queued steps until none is left. */
  void drain() {
    while (!queuedSteps.isEmpty()) {
      queuedSteps.remove().run();
    }
  }

  void pollAndDrain() throws IOException {
    poll();
    drain();
  }
}
