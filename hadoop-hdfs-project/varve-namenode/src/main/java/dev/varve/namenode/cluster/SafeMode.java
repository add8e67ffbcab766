package dev.varve.namenode.cluster;

import java.io.IOException;
import java.util.function.Supplier;

/** Safe mode, which is on or off for all NameNodes together. */
public interface SafeMode {
  boolean isOn() throws IOException;

  /**
   * If safe mode is on, throws the exception that Apache HDFS throws. Cheap enough for every write.
   *
   * @param refusal the start of the message, such as "Cannot create directory /a"
   */
  void checkNotInSafeMode(Supplier<String> refusal) throws IOException;
}
