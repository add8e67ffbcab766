package dev.varve.namenode.ops.runner;

import com.google.common.base.Strings;
import com.google.common.base.Suppliers;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.RetryCache;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.jobs.JobLauncher;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.NamespaceRunner;
import dev.varve.namenode.namespace.NamespaceWriter;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.prerequisite.PrerequisiteLoop;
import dev.varve.namenode.snapshot.OpenFileCapture;
import dev.varve.namenode.snapshot.OpenFileCaptureManager;
import java.io.IOException;
import java.time.Duration;
import java.util.UUID;
import java.util.concurrent.atomic.AtomicReference;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * Runs the body of a client's call, and adds what all calls share: safe mode, {@link
 * PrerequisiteLoop prerequisites} such as waiting for a job, the retry cache and the audit log. A
 * body may run several times.
 */
public final class CallRunner {
  /** A change that has no result. */
  public interface VoidBody {
    void run(NamespaceWriter namespace) throws IOException;
  }

  private interface Attempt<T> {
    T run(ChangeOrigin origin, AtomicReference<ResolvedInode> subject) throws IOException;
  }

  private final BestEffortWriter accessTimeUpdates =
      new BestEffortWriter("set the access time of", Duration.ofMillis(500));
  private final BestEffortWriter usageCounterRemovals =
      new BestEffortWriter("stop counting the usage of", Duration.ofSeconds(2));
  private final NamespaceRunner namespaceRunner;
  private final JobWaiter jobWaiter;
  private final SafeMode safeMode;
  private final RetryCache retryCache;
  private final OpenFileCaptureManager captureManager;
  private final SuperuserChecker superuserChecker;
  private final AuditLog audit;
  private final boolean checksPermissions;

  public CallRunner(
      Configuration conf,
      NamespaceRunner namespaceRunner,
      JobLauncher jobs,
      SafeMode safeMode,
      RetryCache retryCache,
      OpenFileCaptureManager captureManager)
      throws IOException {
    this.namespaceRunner = namespaceRunner;
    this.jobWaiter = new JobWaiter(jobs);
    this.safeMode = safeMode;
    this.retryCache = retryCache;
    this.captureManager = captureManager;
    this.superuserChecker = new SuperuserChecker(conf);
    this.audit = new AuditLog(conf);
    this.checksPermissions =
        conf.getBoolean(
            DFSConfigKeys.DFS_PERMISSIONS_ENABLED_KEY,
            DFSConfigKeys.DFS_PERMISSIONS_ENABLED_DEFAULT);
  }

  public boolean checksPermissions() {
    return checksPermissions;
  }

  public boolean isInSafeMode() throws IOException {
    return safeMode.isOn();
  }

  /** Writes the audit line of a command that consists of several calls. */
  public void audit(String command, String path) throws IOException {
    audit.log(true, Call.of(command, path), caller(), null);
  }

  public Caller caller() throws IOException {
    UserGroupInformation user = SuperuserChecker.getRemoteUser();
    boolean isSuperuser = superuserChecker.isSuperuser(user);
    return new Caller(
        user.getShortUserName(),
        Suppliers.memoize(user::getGroupsSet),
        Strings.nullToEmpty(Server.getRemoteAddress()),
        isSuperuser,
        checksPermissions && !isSuperuser);
  }

  public <T> T read(Call call, NamespaceRunner.ReadBody<T> body) throws IOException {
    return run(call, (origin, subject) -> namespaceRunner.read(origin.caller(), body));
  }

  /** Reads for a call that has its audit line elsewhere. Only a denied permission is audited. */
  public <T> T readUnaudited(Call call, NamespaceRunner.ReadBody<T> body) throws IOException {
    try {
      return read(Call.unaudited(call.verb(), call.path()), body);
    } catch (AccessControlException e) {
      audit.log(false, call, caller(), null);
      throw e;
    }
  }

  /** Runs a change that does no harm if it is repeated, even after others have acted. */
  public <T> T writeIdempotent(Call call, NamespaceRunner.WriteBody<T> body) throws IOException {
    return run(
        call,
        (origin, subject) -> {
          checkSafeMode(call);
          return namespaceRunner.write(
              origin, ResponsePostponer::respondWhenDurable, recordingSubject(call, subject, body));
        });
  }

  /**
   * Runs a change at most once, however often the call is sent and to whichever NameNodes. A
   * repeated call gets the first one's result from the retry cache, even in safe mode.
   */
  public <T> T writeAtMostOnce(Call call, ResultCodec<T> codec, NamespaceRunner.WriteBody<T> body)
      throws IOException {
    Key cacheKey = retryCacheKey(call);
    NamespaceRunner.WriteBody<T> checked =
        namespace -> {
          checkSafeMode(call);
          return body.run(namespace);
        };
    return run(
        call,
        (origin, subject) -> {
          ByteString encoded =
              retryCache.runAtMostOnce(
                  cacheKey,
                  ResponsePostponer::respondWhenDurable,
                  tx -> {
                    T result =
                        namespaceRunner.writeIn(
                            tx, origin, recordingSubject(call, subject, checked));
                    return ByteString.copyFrom(codec.encoder().apply(result));
                  });
          return codec.decoder().decode(encoded.toByteArray());
        });
  }

  public void writeAtMostOnce(Call call, VoidBody body) throws IOException {
    writeAtMostOnce(call, ResultCodec.BOOLEAN, withoutResult(body));
  }

  /** Updates a file's access time as a best effort: it never fails, and waits only briefly. */
  public void updateAccessTime(long file, VoidBody body) {
    accessTimeUpdates.submit(file, () -> writeBestEffort(withoutResult(body)));
  }

  /** For a call whose body takes a snapshot. */
  public OpenFileCapture newOpenFileCapture() {
    return captureManager.newCapture();
  }

  public JobWaiter jobWaiter() {
    return jobWaiter;
  }

  /** Makes a change that no client asked for, unless safe mode is on or the inode is frozen. */
  private void writeBestEffort(NamespaceRunner.WriteBody<?> body) throws IOException {
    try {
      if (!safeMode.isOn()) {
        namespaceRunner.write(ChangeOrigin.INTERNAL, commit -> {}, body);
      }
    } catch (FrozenException e) {
      return;
    }
  }

  /** Repeats the attempt until it has no more prerequisites, and then writes the one audit line. */
  private <T> T run(Call call, Attempt<T> attempt) throws IOException {
    Caller caller = caller();
    AtomicReference<ResolvedInode> subject = new AtomicReference<>();
    CallPrerequisites prerequisites = new CallPrerequisites(call, namespaceRunner, jobWaiter);
    boolean clientWillRetry = false;
    try {
      T result =
          PrerequisiteLoop.run(
              () -> attempt.run(ChangeOrigin.client(caller).inJob(prerequisites.job()), subject),
              prerequisites);
      audit.logResult(call, caller, result, subject.get());
      return result;
    } catch (AccessControlException e) {
      audit.log(false, call, caller, null);
      throw e;
    } catch (RetriableException e) {
      clientWillRetry = true;
      throw e;
    } finally {
      // Remove the usage counters that were added for this call, unless its retry will need them.
      if (!clientWillRetry) {
        prerequisites.countedDirectories().forEach(this::removeUsageCounter);
      }
    }
  }

  private void removeUsageCounter(long directory) {
    usageCounterRemovals.submit(
        directory,
        () ->
            writeBestEffort(
                namespace -> CallPrerequisites.setHasUsageCounter(namespace, directory, false)));
  }

  private void checkSafeMode(Call call) throws IOException {
    if (!call.isAllowedInSafeMode()) {
      safeMode.checkNotInSafeMode(() -> "Cannot " + call.verb() + " " + call.path());
    }
  }

  /**
   * The call's key in the retry cache. A client picks its own ids, so the key also covers the user
   * and the command: the ids alone must not lead to the result of another call.
   */
  private static Key retryCacheKey(Call call) throws IOException {
    byte[] client = Server.getClientId();
    int callId = Server.getCallId();
    if (client.length == 0 || callId < 0) {
      return RetryCache.keyOf(ByteString.copyFromUtf8(UUID.randomUUID().toString()), 0);
    }
    String user = SuperuserChecker.getRemoteUser().getShortUserName();
    byte[] sender =
        Hashing.sha256()
            .newHasher()
            .putInt(client.length)
            .putBytes(client)
            .putInt(user.length())
            .putUnencodedChars(user)
            .putUnencodedChars(call.command())
            .hash()
            .asBytes();
    return RetryCache.keyOf(ByteString.copyFrom(sender), callId);
  }

  /** Keeps the changed inode for the audit line. A call that is allowed in safe mode shows none. */
  private static <T> NamespaceRunner.WriteBody<T> recordingSubject(
      Call call, AtomicReference<ResolvedInode> subject, NamespaceRunner.WriteBody<T> body) {
    return namespace -> {
      T result = body.run(namespace);
      subject.set(call.isAllowedInSafeMode() ? null : namespace.lastChanged());
      return result;
    };
  }

  private static NamespaceRunner.WriteBody<Boolean> withoutResult(VoidBody body) {
    return namespace -> {
      body.run(namespace);
      return true;
    };
  }
}
