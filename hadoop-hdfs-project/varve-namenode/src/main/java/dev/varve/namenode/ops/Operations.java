package dev.varve.namenode.ops;

import com.google.common.base.Strings;
import com.google.common.base.Suppliers;
import com.google.common.hash.Hashing;
import com.google.protobuf.ByteString;
import dev.varve.dal.Key;
import dev.varve.dal.LockMode;
import dev.varve.dal.Receipts;
import dev.varve.namenode.cluster.SafeMode;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.jobs.Jobs;
import dev.varve.namenode.namespace.Caller;
import dev.varve.namenode.namespace.FrozenException;
import dev.varve.namenode.namespace.Namespace;
import dev.varve.namenode.namespace.Namespaces;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.UncountedException;
import dev.varve.namenode.quota.QuotaMeter;
import dev.varve.namenode.snapshot.OpenFileCapture;
import dev.varve.namenode.snapshot.OpenFileCaptures;
import java.io.IOException;
import java.time.Duration;
import java.util.HashSet;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Function;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.DFSConfigKeys;
import org.apache.hadoop.ipc.RetriableException;
import org.apache.hadoop.ipc.Server;
import org.apache.hadoop.security.AccessControlException;
import org.apache.hadoop.security.UserGroupInformation;

/**
 * Runs the body of a call for its caller, and owns what all calls share: safe mode, waiting for
 * jobs, answering replays, and the audit log. A body may run several times.
 */
public final class Operations {
  private static final Duration LONGEST_WAIT = Duration.ofSeconds(30);

  /** A change that has no result. */
  interface Action {
    void run(Namespace namespace) throws IOException;
  }

  private interface Attempt<T> {
    T run(Caller caller, AtomicReference<Node> subject) throws IOException;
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

  /** Enters in the audit log a command that is made up of calls. */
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
    return runPatiently(call, (caller, subject) -> namespaces.read(caller, body));
  }

  /** Reads what a later part of the call needs. Only a refusal is audited. */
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
        (caller, subject) -> {
          checkSafeMode(call);
          return namespaces.write(caller, LateAnswers::ensure, noting(subject, body));
        });
  }

  /** Like {@link #write}, for a change that leaves files and snapshots as they are. */
  <T> T writeEvenInSafeMode(Call call, Namespaces.Writing<T> body) throws IOException {
    return run(call, (caller, subject) -> namespaces.write(caller, LateAnswers::ensure, body));
  }

  void update(Call call, Action body) throws IOException {
    write(call, withoutResult(body));
  }

  /** Runs a change at most once, however often the call is sent and to whichever NameNodes. */
  <T> T once(Call call, Answer<T> answer, Namespaces.Writing<T> body) throws IOException {
    Key receipt = receiptKey(call);
    return run(call, committing(call, receipt, answer, 0, body));
  }

  /** Like {@link #once}, for a change that takes a snapshot through the capture. */
  <T> T onceWithSnapshot(
      Call call, Answer<T> answer, Function<OpenFileCapture, Namespaces.Writing<T>> body)
      throws IOException {
    Key receipt = receiptKey(call);
    return run(
        call,
        (caller, subject) ->
            captures.run(
                capture ->
                    committing(call, receipt, answer, capture.job(), body.apply(capture))
                        .run(caller, subject)));
  }

  /** Like {@link #once}, for a change that leaves files and snapshots as they are. */
  <T> T onceEvenInSafeMode(Call call, Answer<T> answer, Namespaces.Writing<T> body)
      throws IOException {
    return run(call, committingEvenInSafeMode(receiptKey(call), answer, 0, body));
  }

  void once(Call call, Action body) throws IOException {
    once(call, Answer.YES_OR_NO, withoutResult(body));
  }

  /** Sets a file's access time if that is easily done. It never fails, and waits only briefly. */
  void noteAccess(long file, Action body) {
    accessTimes.submit(file, () -> inPassing(body));
  }

  /** Makes a change that nobody asked for, and for whose durability nobody need wait. */
  private void inPassing(Action body) throws IOException {
    try {
      if (!safeMode.isOn()) {
        namespaces.write(Caller.SYSTEM, commit -> {}, withoutResult(body));
      }
    } catch (FrozenException e) {
      return;
    }
  }

  JobWaits waits() {
    return waits;
  }

  private <T> Attempt<T> committing(
      Call call, Key receipt, Answer<T> answer, long job, Namespaces.Writing<T> body) {
    return committingEvenInSafeMode(
        receipt,
        answer,
        job,
        namespace -> {
          checkSafeMode(call);
          return body.run(namespace);
        });
  }

  private <T> Attempt<T> committingEvenInSafeMode(
      Key receipt, Answer<T> answer, long job, Namespaces.Writing<T> body) {
    return (caller, subject) -> {
      ByteString kept =
          receipts.once(
              receipt,
              LateAnswers::ensure,
              tx -> {
                T result = namespaces.writeIn(tx, caller, job, noting(subject, body));
                return ByteString.copyFrom(answer.encoder().apply(result));
              });
      return answer.decoder().decode(kept.toByteArray());
    };
  }

  /** A big directory that is to cross a quota's border is counted first, and only for that long. */
  private <T> T run(Call call, Attempt<T> attempt) throws IOException {
    Set<Long> counted = new HashSet<>();
    try {
      return runPatiently(
          call,
          (caller, subject) -> {
            while (true) {
              try {
                return attempt.run(caller, subject);
              } catch (UncountedException e) {
                counted.add(e.directory());
                namespaces.write(Caller.SYSTEM, withoutResult(counting(e.directory(), true)));
              }
            }
          });
    } catch (RetriableException e) {
      counted.clear(); // The call will come again.
      throw e;
    } finally {
      for (long directory : counted) {
        uncounting.submit(directory, () -> inPassing(counting(directory, false)));
      }
    }
  }

  private static Action counting(long id, boolean wanted) {
    return namespace -> {
      Node directory = namespace.lock().inode(id, LockMode.EXCLUSIVE);
      if (directory != null && wanted) {
        QuotaMeter.of(namespace).count(directory);
      } else if (directory != null) {
        QuotaMeter.of(namespace).uncount(directory);
      }
    };
  }

  private <T> T runPatiently(Call call, Attempt<T> attempt) throws IOException {
    Caller caller = caller();
    AtomicReference<Node> subject = new AtomicReference<>();
    long began = System.nanoTime();
    while (true) {
      try {
        T result = attempt.run(caller, subject);
        audit.recordAnswer(call, caller, result, subject.get());
        return result;
      } catch (AccessControlException e) {
        audit.record(false, call, caller, null);
        throw e;
      } catch (FrozenException e) {
        Duration left = LONGEST_WAIT.minusNanos(System.nanoTime() - began);
        String refusal =
            "Cannot %s %s until job %d has finished".formatted(call.verb(), call.path(), e.job());
        if (left.isNegative()) {
          throw new RetriableException(refusal);
        }
        waits.require(e.job(), left, refusal);
      }
    }
  }

  private void checkSafeMode(Call call) throws IOException {
    safeMode.check(() -> "Cannot " + call.verb() + " " + call.path());
  }

  /** A client picks its ids, so they alone must not lead to another user's or call's answer. */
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

  private static <T> Namespaces.Writing<T> noting(
      AtomicReference<Node> subject, Namespaces.Writing<T> body) {
    return namespace -> {
      T result = body.run(namespace);
      subject.set(namespace.subject());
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
