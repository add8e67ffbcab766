package dev.varve.tools.admin;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Random;
import java.util.stream.Stream;
import org.junit.Test;

/** The spelling of periods. Repeat a random run with {@code -Dseed=N}. */
public class PeriodsTest {
  private static final String NOISE = "0123456789smhdSMHDwe+-.,_ \t\n\0٣１";

  @Test
  public void periodsAreStrict() throws UsageException {
    assertThat(Periods.parse("30s")).hasSeconds(30);
    assertThat(Periods.parse("15m")).hasMinutes(15);
    assertThat(Periods.parse("1h")).hasHours(1);
    assertThat(Periods.parse("999999999d")).hasDays(999_999_999);
    for (String wrong :
        List.of(
            "",
            "1",
            "h",
            "0s",
            "-1h",
            "1.5h",
            "1H",
            "1M",
            "1ms",
            "1h30m",
            " 1h",
            "1h\n",
            "9999999999999999999d")) {
      assertThatThrownBy(() -> Periods.parse(wrong)).hasMessageContaining("is not a period");
    }
    assertThat(
            Stream.of(1500, 90_000, 5_400_000, 86_400_000)
                .map(Duration::ofMillis)
                .map(Periods::format))
        .containsExactly("1500ms", "90s", "90m", "1d");
  }

  @Test
  public void mangledTextIsReadExactlyOrRefused() throws UsageException {
    long seed = Long.getLong("seed", 1);
    System.out.println("PeriodsTest seed " + seed);
    Random random = new Random(seed);
    int rounds = 5_000;
    int accepted = 0;
    for (int round = 0; round < rounds; round++) {
      String text = mangledPeriod(random);
      Optional<Duration> parsed = tryParse(text);
      assertThat(parsed).as("'%s', seed %d", text, seed).isEqualTo(meaningOf(text));
      if (parsed.isPresent()) {
        accepted++;
        assertThat(Periods.parse(Periods.format(parsed.get())))
            .as("'%s' printed and read back, seed %d", text, seed)
            .isEqualTo(parsed.get());
      }
    }
    assertThat(accepted).as("accepted, seed %d", seed).isBetween(rounds / 10, rounds * 9 / 10);
  }

  private static String mangledPeriod(Random random) {
    long count = random.nextLong(1L << random.nextInt(1, random.nextBoolean() ? 32 : 63));
    StringBuilder text = new StringBuilder().append(count).append("smhd".charAt(random.nextInt(4)));
    for (int edits = random.nextInt(3); edits > 0; edits--) {
      int at = random.nextInt(text.length() + 1);
      int noise = random.nextInt(NOISE.length());
      text.replace(at, at + random.nextInt(2), NOISE.substring(noise, noise + random.nextInt(2)));
    }
    return text.toString();
  }

  private static Optional<Duration> tryParse(String text) {
    try {
      return Optional.of(Periods.parse(text));
    } catch (UsageException refusal) {
      assertThat(refusal).hasMessageStartingWith("'" + text + "' is not a period");
      return Optional.empty();
    }
  }

  /** Works the answer out without the parser's pattern or its table of units. */
  private static Optional<Duration> meaningOf(String text) {
    if (text.length() < 2 || text.length() > 10 || text.startsWith("0")) {
      return Optional.empty();
    }
    String count = text.substring(0, text.length() - 1);
    char unit = text.charAt(count.length());
    if (count.chars().anyMatch(c -> c < '0' || c > '9') || "smhd".indexOf(unit) < 0) {
      return Optional.empty();
    }
    return Optional.of(Duration.parse((unit == 'd' ? "P" : "PT") + text));
  }
}
