package dev.varve.namenode.ops;

import com.google.common.base.Strings;
import com.google.common.base.Suppliers;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.Receipts;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.ChangeOrigin;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.prerequisite.PrerequisiteLoop;
import dev.varve.namenode.snapshot.OpenFileCapture;
import dev.varve.namenode.snapshot.OpenFileCaptures;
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
public final class Operations {
  /** A change that has no result. */
  public interface Action {
    void run(Namespace namespace) throws IOException;
  }

  private interface Attempt<T> {
    T run(Caller caller, long job, AtomicReference<Node> subject) throws IOException;
  }

  private final BestEffortWrites accessTimes =
      new BestEffortWrites("set the access time of", Duration.ofMillis(500));
  private final BestEffortWrites uncounting =
      new BestEffortWrites("stop counting the usage of", Duration.ofSeconds(2));
  private final Namespaces namespaces;
  private final JobWaits waits;
  private final SafeMode safeMode;
  private final Receipts receipts;
  private final OpenFileCaptures captures;
  private final Superusers superusers;
  private final AuditLog audit;
  private final boolean checksPermissions;

  public Operations(
      Configuration conf,
      Namespaces namespaces,
      Jobs jobs,
      SafeMode safeMode,
      Receipts receipts,
      OpenFileCaptures captures)
      throws IOException {
    this.namespaces = namespaces;
    this.waits = new JobWaits(jobs);
    this.safeMode = safeMode;
    this.receipts = receipts;
    this.captures = captures;
    this.superusers = new Superusers(conf);
    this.audit = new AuditLog(conf);
    this.checksPermissions =
        conf.getBoolean(
            DFSConfigKeys.DFS_PERMISSIONS_ENABLED_KEY,
            DFSConfigKeys.DFS_PERMISSIONS_ENABLED_DEFAULT);
  }

  boolean checksPermissions() {
    return checksPermissions;
  }

  boolean isInSafeMode() throws IOException {
    return safeMode.isOn();
  }

  /** Writes the audit line of a command that consists of several calls. */
  public void audit(String command, String path) throws IOException {
    audit.record(true, Call.of(command, path), caller(), null);
  }

  Caller caller() throws IOException {
    UserGroupInformation user = Superusers.caller();
    boolean isSuperuser = superusers.includes(user);
    return new Caller(
        user.getShortUserName(),
        Suppliers.memoize(user::getGroupsSet),
        Strings.nullToEmpty(Server.getRemoteAddress()),
        isSuperuser,
        checksPermissions && !isSuperuser);
  }

  <T> T read(Call call, Namespaces.Reading<T> body) throws IOException {
    return run(call, (caller, job, subject) -> namespaces.read(caller, body));
  }

  /** Reads for a call that has its audit line elsewhere. Only a denied permission is audited. */
  <T> T prepare(Call call, Namespaces.Reading<T> body) throws IOException {
    try {
      return read(Call.unaudited(call.verb(), call.path()), body);
    } catch (AccessControlException e) {
      audit.record(false, call, caller(), null);
      throw e;
    }
  }

  /** Runs a change that does no harm if it is repeated, even after others have acted. */
  <T> T write(Call call, Namespaces.Writing<T> body) throws IOException {
    return run(
        call,
        (caller, job, subject) -> {
          checkSafeMode(call);
          return namespaces
              .runner()
              .write(
                  tx ->
                      namespaces.writeIn(
                          tx,
                          ChangeOrigin.client(caller).inJob(job),
                          notingSubject(call, subject, body)),
                  LateAnswers::ensure);
        });
  }

  /**
   * Runs a change at most once, however often the call is sent and to whichever NameNodes. A
   * repeated call gets the first one's result from the retry cache, even in safe mode.
   */
  <T> T once(Call call, Answer<T> answer, Namespaces.Writing<T> body) throws IOException {
    Key receipt = receiptKey(call);
    Namespaces.Writing<T> checked =
        namespace -> {
          checkSafeMode(call);
          return body.run(namespace);
        };
    return run(
        call,
        (caller, job, subject) -> {
          ByteString encoded =
              receipts.once(
                  receipt,
                  LateAnswers::ensure,
                  tx -> {
                    T result =
                        namespaces.writeIn(
                            tx,
                            ChangeOrigin.client(caller).inJob(job),
                            notingSubject(call, subject, checked));
                    return ByteString.copyFrom(answer.encoder().apply(result));
                  });
          return answer.decoder().decode(encoded.toByteArray());
        });
  }

  void once(Call call, Action body) throws IOException {
    once(call, Answer.YES_OR_NO, withoutResult(body));
  }

  /** Sets a file's access time if that is easily done. It never fails, and waits only briefly. */
  void noteAccess(long file, Action body) {
    accessTimes.submit(file, () -> inPassing(withoutResult(body)));
  }

  /** For a call whose body takes a snapshot. */
  OpenFileCapture newOpenFileCapture() {
    return captures.newCapture();
  }

  JobWaits waits() {
    return waits;
  }

  /** Makes a change that no client asked for, unless safe mode is on or the inode is frozen. */
  private void inPassing(Namespaces.Writing<?> body) throws IOException {
    try {
      if (!safeMode.isOn()) {
        namespaces.write(ChangeOrigin.INTERNAL, commit -> {}, body);
      }
    } catch (FrozenException e) {
      return;
    }
  }

  /** Repeats the attempt until it has no more prerequisites, and then writes the one audit line. */
  private <T> T run(Call call, Attempt<T> attempt) throws IOException {
    Caller caller = caller();
    AtomicReference<Node> subject = new AtomicReference<>();
    CallPrerequisites prerequisites = new CallPrerequisites(call, namespaces, waits);
    boolean clientWillRetry = false;
    try {
      T result =
          PrerequisiteLoop.run(
              () -> attempt.run(caller, prerequisites.job(), subject), prerequisites);
      audit.recordAnswer(call, caller, result, subject.get());
      return result;
    } catch (AccessControlException e) {
      audit.record(false, call, caller, null);
      throw e;
    } catch (RetriableException e) {
      clientWillRetry = true;
      throw e;
    } finally {
      // A usage counter that was added for this call lasts only until its final answer.
      if (!clientWillRetry) {
        prerequisites.countedDirectories().forEach(this::removeUsageCounter);
      }
    }
  }

  private void removeUsageCounter(long directory) {
    uncounting.submit(
        directory,
        () -> inPassing(namespace -> CallPrerequisites.setCounted(namespace, directory, false)));
  }

  private void checkSafeMode(Call call) throws IOException {
    if (!call.isAllowedInSafeMode()) {
      safeMode.check(() -> "Cannot " + call.verb() + " " + call.path());
    }
  }

  /**
   * The call's key in the retry cache. A client picks its own ids, so the key also covers the user
   * and the command: the ids alone must not lead to the result of another call.
   */
  private static Key receiptKey(Call call) throws IOException {
    byte[] client = Server.getClientId();
    int callId = Server.getCallId();
    if (client.length == 0 || callId < 0) {
      return Receipts.keyOf(ByteString.copyFromUtf8(UUID.randomUUID().toString()), 0);
    }
    String user = Superusers.caller().getShortUserName();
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
    return Receipts.keyOf(ByteString.copyFrom(sender), callId);
  }

  /** Keeps the changed inode for the audit line. A call that is allowed in safe mode shows none. */
  private static <T> Namespaces.Writing<T> notingSubject(
      Call call, AtomicReference<Node> subject, Namespaces.Writing<T> body) {
    return namespace -> {
      T result = body.run(namespace);
      subject.set(call.isAllowedInSafeMode() ? null : namespace.subject());
      return result;
    };
  }

  private static Namespaces.Writing<Boolean> withoutResult(Action body) {
    return namespace -> {
      body.run(namespace);
      return true;
    };
  }
}
