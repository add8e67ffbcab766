package dev.varve.namenode.ops;

import dev.varve.namenode.namespace.Intent;
import dev.varve.namenode.namespace.TreeWalk;
import java.io.IOException;
import org.apache.hadoop.fs.ContentSummary;
import org.apache.hadoop.fs.permission.FsAction;

/** Adds up subtrees. */
public final class SummaryCalls {
  private static final class Totals {
    long files;
    long directories;
    long length;
    long space;
  }

  private final Operations operations;

  public SummaryCalls(Operations operations) {
    this.operations = operations;
  }

  public ContentSummary getContentSummary(String src) throws IOException {
    return operations.read(
        Call.of("contentSummary", src),
        tree -> {
          Totals totals = new Totals();
          TreeWalk.walk(
              tree,
              tree.look(src, Intent.ENTRY).existing("File does not exist: "),
              node -> {
                if (node.isDirectory()) {
                  tree.caller().require(node, FsAction.READ_EXECUTE);
                  totals.directories++;
                } else {
                  totals.files++;
                  totals.length += node.inode().getLength();
                  totals.space += node.inode().getLength() * node.inode().getReplication();
                }
                return true;
              });
          return new ContentSummary.Builder()
              .fileCount(totals.files)
              .directoryCount(totals.directories)
              .length(totals.length)
              .spaceConsumed(totals.space)
              .erasureCodingPolicy("")
              .build();
        });
  }
}
