package dev.varve.dist;

import org.junit.Test;

/** The fault run of {@code dev-support/soak}, cut short. */
public class SoakTest {
  @Test
  public void aShortRunLosesNothing() throws Exception {
    Soak.run(Soak.Options.parse("--store", "postgresql", "--seconds", "30", "--seed", "101"));
  }
}
