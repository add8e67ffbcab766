package dev.varve.namenode.jobs;

import com.google.common.collect.Maps;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/** The workers that a NameNode has, one for each kind of job. */
public interface Workers {
  /** Null if the kind is unknown, as it is for a job that a newer release has started. */
  @Nullable Worker<?> ofKind(String kind);

  /** Refuses two workers of one kind. */
  static Workers of(List<Worker<?>> workers) {
    Map<String, Worker<?>> byKind = Maps.uniqueIndex(workers, worker -> worker.kind().name());
    return byKind::get;
  }
}
