package dev.varve.namenode.cluster;

import java.io.IOException;
import java.util.function.Supplier;

/** The read-only state that all NameNodes share. */
public interface SafeMode {
  boolean isOn() throws IOException;

  /**
   * Throws what Apache HDFS throws in safe mode. Cheap enough for every write.
   *
   * @param refusal the start of the message, such as "Cannot create directory /a"
   */
  void check(Supplier<String> refusal) throws IOException;
}
