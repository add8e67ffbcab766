package dev.varve.namenode.http.fsck;

import com.google.common.base.Splitter;
import com.google.common.base.Stopwatch;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.cluster.SuperuserChecker;
import dev.varve.namenode.files.CorruptFileFinder;
import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Response;
import dev.varve.namenode.http.routing.Route;
import dev.varve.namenode.security.CommandAuditor;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.time.Instant;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.fs.permission.FsAction;
import org.apache.hadoop.hdfs.protocol.ClientProtocol;
import org.apache.hadoop.ipc.Server;

/**
 * Serves {@code /fsck} to Apache's {@code hdfs fsck}, which takes its exit status from the last
 * words of the output.
 */
public final class FsckHandler {
  private final Configuration conf;
  private final CommandAuditor auditor;
  private final ClientProtocol clientProtocol;
  private final BlockInspector blockInspector;
  private final CorruptFileFinder corruptFileFinder;
  private final SuperuserChecker superuserChecker;

  public FsckHandler(
      Configuration conf,
      ClientProtocol clientProtocol,
      BlockInspector blockInspector,
      CorruptFileFinder corruptFileFinder,
      CommandAuditor auditor)
      throws IOException {
    this.auditor = auditor;
    this.conf = conf;
    this.clientProtocol = clientProtocol;
    this.blockInspector = blockInspector;
    this.corruptFileFinder = corruptFileFinder;
    this.superuserChecker = new SuperuserChecker(conf);
  }

  public Route route() {
    return Route.Method.GET.page(
        "/fsck",
        request -> Response.streamed(Response.TEXT, out -> run(request, new FsckOutput(out))));
  }

  private void run(Request options, FsckOutput output) throws IOException {
    String path = options.optional("path").orElse("/").replaceFirst("(?<=.)/+$", "");
    String shown = FsckOutput.escape(path);
    auditor.logAuditEvent("fsck", path);
    output.println(
        "FSCK started by %s from %s for path %s at %s"
            .formatted(
                FsckOutput.escape(SuperuserChecker.getRemoteUser().toString()),
                Server.getRemoteIp(),
                shown,
                Instant.now()));
    try {
      if (options.has("listcorruptfileblocks")) {
        listCorruptFileBlocks(path, options, output);
      } else if (options.has("blockId")) {
        superuserChecker.checkSuperuserPrivilege("fsck");
        String names = options.optional("blockId").orElse("");
        fileFinder(output).describe(Splitter.on(' ').omitEmptyStrings().splitToList(names), path);
      } else {
        checkTree(path, options, output);
      }
    } catch (IOException | IllegalArgumentException | UnsupportedOperationException e) {
      output.println(FsckOutput.escape(String.valueOf(e.getMessage())));
      output.print("\n\nFsck on path '" + shown + "' FAILED");
    }
  }

  private void checkTree(String path, Request options, FsckOutput output) throws IOException {
    rejectOption(
        options, "move", "clone a snapshot that has the file whole, or copy out what is left");
    rejectOption(
        options, "storagepolicies", "-files -blocks -locations shows each replica's storage");
    if (options.has("replicate")) {
      output.println("-replicate is not needed: misplaced blocks are always queued for repair");
    }
    Stopwatch elapsed = Stopwatch.createStarted();
    ReplicaLookup replicaLookup = new ReplicaLookup(blockInspector);
    FsckResult result = new FsckResult(conf);
    FileChecker fileChecker =
        new FileChecker(clientProtocol, replicaLookup, options, output, result);
    boolean readsAll = superuserChecker.isSuperuser(SuperuserChecker.getRemoteUser());
    FsckWalker.Visitor visitor =
        (file, entry) -> {
          if (readsAll || !entry.isFile() || requireReadable(file)) {
            fileChecker.check(file, entry);
          }
          return true;
        };
    if (!new FsckWalker(
            clientProtocol, replicaLookup, output, options.has("includeSnapshots"), visitor)
        .walk(path)) {
      output.print("\n\nPath '" + FsckOutput.escape(path) + "' does not exist");
      return;
    }
    result.print(output, replicaLookup);
    output.println(
        "FSCK ended at %s in %d milliseconds"
            .formatted(Instant.now(), elapsed.elapsed().toMillis()));
    output.print(statusLine(path, result.isHealthy() ? "is HEALTHY" : "is CORRUPT"));
  }

  /**
   * Serves {@code -list-corruptfileblocks}. The first page has the whole list. The tool then sends
   * the cookie back as {@code startblockafter}, and is told that there is no more.
   */
  private void listCorruptFileBlocks(String path, Request options, FsckOutput output)
      throws IOException {
    if (options.has("startblockafter")) {
      output.println(statusLine(path, "has no more CORRUPT files"));
      return;
    }
    // Print the cookie first. After a failure without a cookie, the tool would ask again for ever.
    output.println("Cookie:\t1");
    superuserChecker.checkSuperuserPrivilege("listCorruptFileBlocks");
    long found =
        blockInspector.missingBlocks(Long.MIN_VALUE, 1).isEmpty()
            ? 0
            : fileFinder(output).listLostBlocks(path, options.has("includeSnapshots"));
    output.println(statusLine(path, "has " + (found == 0 ? "no" : found) + " CORRUPT files"));
  }

  private BlockFileFinder fileFinder(FsckOutput output) throws IOException {
    return new BlockFileFinder(
        clientProtocol, corruptFileFinder, new ReplicaLookup(blockInspector), output);
  }

  /** Throws if the caller may not read the file. Returns false if the file has been deleted. */
  private boolean requireReadable(String path) throws IOException {
    try {
      clientProtocol.checkAccess(path, FsAction.READ);
      return true;
    } catch (FileNotFoundException e) {
      return false;
    }
  }

  private static void rejectOption(Request options, String option, String advice) {
    if (options.has(option)) {
      throw new UnsupportedOperationException(
          "Varve's fsck has no -" + option + ", and has changed nothing: " + advice);
    }
  }

  private static String statusLine(String path, String status) {
    return "\n\nThe filesystem under path '" + FsckOutput.escape(path) + "' " + status;
  }
}
