package dev.varve.namenode;

import dev.varve.client.Change;
import dev.varve.client.SnapshotInfo;
import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.SnapshotProtocol;
import java.io.IOException;
import java.util.ArrayList;
import java.util.List;

/** Reads the paged answers of {@link SnapshotProtocol} to their end. */
public final class PagedAnswers {
  /** One page. */
  public interface Source<T> {
    Page<T> after(byte[] cursor) throws IOException;
  }

  private PagedAnswers() {}

  public static <T> List<T> all(Source<T> source) throws IOException {
    return from(new byte[0], source);
  }

  public static <T> List<T> from(byte[] cursor, Source<T> source) throws IOException {
    Page<T> page = source.after(cursor);
    List<T> items = new ArrayList<>(page.items());
    while (!page.isLast()) {
      page = source.after(page.cursor());
      items.addAll(page.items());
    }
    return items;
  }

  public static List<SnapshotInfo> list(SnapshotClient admin, String path) throws IOException {
    return all(cursor -> admin.list(path, cursor));
  }

  public static List<Change> diff(SnapshotClient admin, String path, String from, String to)
      throws IOException {
    return all(cursor -> admin.diff(path, from, to, cursor));
  }

  /** Changes as "M dir", "+ dir/new" or "R old new"; the scope itself is ".". */
  public static List<String> lines(List<Change> changes) {
    return changes.stream()
        .map(
            change ->
                change.type().getLabel()
                    + " "
                    + (change.source().isEmpty() ? "." : change.source())
                    + change.target().map(target -> " " + target).orElse(""))
        .toList();
  }
}
