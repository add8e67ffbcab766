package dev.varve.namenode.verify;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import dev.varve.namenode.formats.DeclarationScanner;
import org.junit.Test;

public class JobKindsTest {
  /** Verify would report the half-done work of a job that it does not know as damage. */
  @Test
  public void verifyKnowsExactlyTheDeclaredKindsOfJob() throws Exception {
    assertThat(UnfinishedJobs.knownKinds())
        .as("UnfinishedJobs.KINDS, which needs a line for each JobKind constant")
        .containsExactlyInAnyOrderElementsOf(
            Lists.transform(DeclarationScanner.jobKinds(), DeclarationScanner.Declared::constant));
  }
}
