package dev.varve.client;

import dev.varve.client.protocol.Page;
import dev.varve.client.protocol.SnapshotProtocol;
import java.io.IOException;
import java.util.NoSuchElementException;
import org.apache.hadoop.fs.RemoteIterator;
import org.apache.hadoop.thirdparty.protobuf.ByteString;

/** The items of a paged answer, with one page in memory at a time. */
final class PageIterator<T> implements RemoteIterator<T> {
  private final Connection connection;
  private final PageFetcher<T> pageFetcher;
  private Page<T> page;
  private int position;

  interface PageFetcher<T> {
    Page<T> fetch(SnapshotProtocol nameNode, ByteString cursor) throws IOException;
  }

  /**
   * Fetches the first page at once, so that a bad path or a denied permission fails the call that
   * asked for the listing, not the first {@link #hasNext}.
   */
  PageIterator(Connection connection, PageFetcher<T> pageFetcher) throws IOException {
    this.connection = connection;
    this.pageFetcher = pageFetcher;
    this.page = fetch(new byte[0]);
  }

  @Override
  public boolean hasNext() throws IOException {
    while (position == page.items().size() && !page.isLast()) {
      page = fetch(page.cursor());
      position = 0;
    }
    return position < page.items().size();
  }

  @Override
  public T next() throws IOException {
    if (!hasNext()) {
      throw new NoSuchElementException();
    }
    return page.items().get(position++);
  }

  private Page<T> fetch(byte[] cursor) throws IOException {
    return connection.call(nameNode -> pageFetcher.fetch(nameNode, ByteString.copyFrom(cursor)));
  }
}
