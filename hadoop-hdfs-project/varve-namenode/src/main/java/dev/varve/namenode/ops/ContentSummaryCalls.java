package dev.varve.namenode.ops;

import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.namespace.ResolveMode;
import dev.varve.namenode.namespace.ResolvedInode;
import dev.varve.namenode.ops.runner.Call;
import dev.varve.namenode.ops.runner.CallRunner;
import dev.varve.namenode.quota.ContentSummaryWalk;
import dev.varve.namenode.quota.QuotaManager;
import java.io.IOException;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.permission.FsAction;

/** The calls that report a subtree's content summary and quota usage. */
public final class ContentSummaryCalls {
  private final CallRunner callRunner;

  public ContentSummaryCalls(CallRunner callRunner) {
    this.callRunner = callRunner;
  }

  public ContentSummary getContentSummary(String src) throws IOException {
    return callRunner.read(
        Call.of("contentSummary", src),
        reader ->
            ContentSummaryWalk.of(
                    reader,
                    reader
                        .resolve(src, ResolveMode.NO_FOLLOW_LINK)
                        .existingInode("File does not exist: "))
                .toContentSummary());
  }

  public QuotaUsage getQuotaUsage(String src) throws IOException {
    return callRunner.read(
        Call.of("quotaUsage", src),
        reader -> {
          ResolvedInode node =
              reader
                  .resolve(src, ResolveMode.NO_FOLLOW_LINK)
                  .existingInode("File/Directory does not exist: ");
          if (node.isDirectory()) {
            reader.permissions().check(node, RequiredAccess.onInode(FsAction.READ_EXECUTE));
          }
          return QuotaManager.usageOf(reader, node);
        });
  }
}
