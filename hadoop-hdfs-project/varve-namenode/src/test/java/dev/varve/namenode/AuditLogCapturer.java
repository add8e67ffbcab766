package dev.varve.namenode;

import java.util.ArrayList;
import java.util.List;
import org.apache.log4j.AppenderSkeleton;
import org.apache.log4j.Level;
import org.apache.log4j.Logger;
import org.apache.log4j.spi.LoggingEvent;

/** Collects what any NameNode in this process writes to the audit log, until it is closed. */
public final class AuditLogCapturer extends AppenderSkeleton implements AutoCloseable {
  private final Logger log =
      Logger.getLogger("org.apache.hadoop.hdfs.server.namenode.FSNamesystem.audit");
  private final Level usualLevel = log.getLevel();
  private final List<String> lines = new ArrayList<>();

  public AuditLogCapturer() {
    log.setLevel(Level.INFO);
    log.addAppender(this);
  }

  /** The lines since the last call. */
  public synchronized List<String> take() {
    List<String> taken = List.copyOf(lines);
    lines.clear();
    return taken;
  }

  @Override
  protected synchronized void append(LoggingEvent event) {
    lines.add(event.getRenderedMessage());
  }

  @Override
  public boolean requiresLayout() {
    return false;
  }

  @Override
  public void close() {
    log.removeAppender(this);
    log.setLevel(usualLevel);
  }
}
