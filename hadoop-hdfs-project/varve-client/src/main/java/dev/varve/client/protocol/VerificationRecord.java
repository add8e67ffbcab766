package dev.varve.client.protocol;

import dev.varve.client.Verification;
import java.util.List;
import org.apache.hadoop.classification.InterfaceAudience;

/** The implementation of {@link Verification}. */
@InterfaceAudience.Private
public record VerificationRecord(
    List<String> problems, long problemCount, String summary, List<String> notes)
    implements Verification {
  public VerificationRecord {
    problems = List.copyOf(problems);
    notes = List.copyOf(notes);
  }
}
