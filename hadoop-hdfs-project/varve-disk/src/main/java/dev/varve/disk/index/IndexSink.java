package dev.varve.disk.index;

import dev.varve.disk.format.IndexBlock;
import dev.varve.disk.format.Pointer;
import java.io.IOException;
import java.util.List;

/** Stores new index blocks. */
public interface IndexSink {
  List<Pointer> store(List<IndexBlock> blocks) throws IOException;
}
