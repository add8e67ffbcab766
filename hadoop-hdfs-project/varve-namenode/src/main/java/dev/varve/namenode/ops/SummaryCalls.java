package dev.varve.namenode.ops;

import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.Node;
import dev.varve.namenode.namespace.RequiredAccess;
import dev.varve.namenode.quota.Quotas;
import dev.varve.namenode.quota.Summary;
import java.io.IOException;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.QuotaUsage;
import org.apache.hadoop.fs.permission.FsAction;

/** The calls that report a subtree's content summary and quota usage. */
public final class SummaryCalls {
  private final Operations operations;

  public SummaryCalls(Operations operations) {
    this.operations = operations;
  }

  public ContentSummary getContentSummary(String src) throws IOException {
    return operations.read(
        Call.of("contentSummary", src),
        tree ->
            Summary.of(tree, tree.look(src, Intent.ENTRY).existing("File does not exist: "))
                .toContentSummary());
  }

  public QuotaUsage getQuotaUsage(String src) throws IOException {
    return operations.read(
        Call.of("quotaUsage", src),
        tree -> {
          Node node = tree.look(src, Intent.ENTRY).existing("File/Directory does not exist: ");
          if (node.isDirectory()) {
            tree.permissions().check(node, RequiredAccess.onInode(FsAction.READ_EXECUTE));
          }
          return Quotas.usageOf(tree, node);
        });
  }
}
