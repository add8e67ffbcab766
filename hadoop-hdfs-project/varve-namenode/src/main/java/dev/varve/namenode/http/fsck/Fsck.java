package dev.varve.namenode.http.fsck;

import com.google.common.base.Splitter;
import com.google.common.base.Stopwatch;
import dev.varve.namenode.blocks.BlockInspector;
import dev.varve.namenode.cluster.Superusers;
import dev.varve.namenode.http.routing.Reply;
import dev.varve.namenode.http.routing.Request;
import dev.varve.namenode.http.routing.Route;
import dev.varve.namenode.security.Audit;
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
public final class Fsck {
  private final Configuration conf;
  private final Audit audit;
  private final ClientProtocol files;
  private final BlockInspector blocks;
  private final Superusers superusers;

  public Fsck(Configuration conf, ClientProtocol files, BlockInspector blocks, Audit audit)
      throws IOException {
    this.audit = audit;
    this.conf = conf;
    this.files = files;
    this.blocks = blocks;
    this.superusers = new Superusers(conf);
  }

  public Route route() {
    return Route.Method.GET.page(
        "/fsck", request -> Reply.streamed(Reply.TEXT, out -> run(request, new Report(out))));
  }

  private void run(Request options, Report report) throws IOException {
    String path = options.optional("path").orElse("/").replaceFirst("(?<=.)/+$", "");
    String shown = Report.printable(path);
    audit.record("fsck", path);
    report.line(
        "FSCK started by %s from %s for path %s at %s"
            .formatted(
                Report.printable(Superusers.caller().toString()),
                Server.getRemoteIp(),
                shown,
                Instant.now()));
    try {
      if (options.has("listcorruptfileblocks")) {
        listLost(path, options, report);
      } else if (options.has("blockId")) {
        superusers.check("fsck");
        String names = options.optional("blockId").orElse("");
        new BlockSearch(files, new Survey(blocks), report)
            .describe(Splitter.on(' ').omitEmptyStrings().splitToList(names), path);
      } else {
        checkTree(path, options, report);
      }
    } catch (IOException | IllegalArgumentException | UnsupportedOperationException e) {
      report.line(Report.printable(String.valueOf(e.getMessage())));
      report.text("\n\nFsck on path '" + shown + "' FAILED");
    }
  }

  private void checkTree(String path, Request options, Report report) throws IOException {
    refuse(options, "move", "clone a snapshot that has the file whole, or copy out what is left");
    refuse(options, "storagepolicies", "-files -blocks -locations shows each replica's storage");
    if (options.has("replicate")) {
      report.line("-replicate is not needed: misplaced blocks are always queued for repair");
    }
    Stopwatch elapsed = Stopwatch.createStarted();
    Survey survey = new Survey(blocks);
    Totals totals = new Totals(conf);
    TreeCheck check = new TreeCheck(files, survey, options, report, totals);
    boolean readsAll = superusers.includes(Superusers.caller());
    Walk.Visitor checker =
        (file, entry) -> {
          if (readsAll || !entry.isFile() || requireReadable(file)) {
            check.check(file, entry);
          }
          return true;
        };
    if (!new Walk(files, report, options.has("includeSnapshots"), checker).from(path)) {
      report.text("\n\nPath '" + Report.printable(path) + "' does not exist");
      return;
    }
    totals.print(report, survey);
    report.line(
        "FSCK ended at %s in %d milliseconds"
            .formatted(Instant.now(), elapsed.elapsed().toMillis()));
    report.text(conclusion(path, totals.isHealthy() ? "is HEALTHY" : "is CORRUPT"));
  }

  /**
   * Serves {@code -list-corruptfileblocks}. The first page has the whole list. The tool then sends
   * the cookie back as {@code startblockafter}, and is told that there is no more.
   */
  private void listLost(String path, Request options, Report report) throws IOException {
    if (options.has("startblockafter")) {
      report.line(conclusion(path, "has no more CORRUPT files"));
      return;
    }
    // Print the cookie first. After a failure without a cookie, the tool would ask again for ever.
    report.line("Cookie:\t1");
    superusers.check("listCorruptFileBlocks");
    long found =
        blocks.missing(Long.MIN_VALUE, 1).isEmpty()
            ? 0
            : new BlockSearch(files, new Survey(blocks), report)
                .listLost(path, options.has("includeSnapshots"));
    report.line(conclusion(path, "has " + (found == 0 ? "no" : found) + " CORRUPT files"));
  }

  /** Throws if the caller may not read the file. Returns false if the file has been deleted. */
  private boolean requireReadable(String path) throws IOException {
    try {
      files.checkAccess(path, FsAction.READ);
      return true;
    } catch (FileNotFoundException e) {
      return false;
    }
  }

  private static void refuse(Request options, String option, String advice) {
    if (options.has(option)) {
      throw new UnsupportedOperationException(
          "Varve's fsck has no -" + option + ", and has changed nothing: " + advice);
    }
  }

  private static String conclusion(String path, String verdict) {
    return "\n\nThe filesystem under path '" + Report.printable(path) + "' " + verdict;
  }
}
