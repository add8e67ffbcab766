package dev.varve.tools.admin;

import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableMap;
import java.time.Duration;
import java.time.temporal.ChronoUnit;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Durations as the command line spells them: 30s, 15m, 1h, 7d. */
final class Periods {
  private static final Pattern PERIOD = Pattern.compile("([1-9][0-9]{0,8})([dhms])");
  private static final ImmutableMap<String, ChronoUnit> UNITS_LARGEST_FIRST =
      ImmutableMap.of(
          "d",
          ChronoUnit.DAYS,
          "h",
          ChronoUnit.HOURS,
          "m",
          ChronoUnit.MINUTES,
          "s",
          ChronoUnit.SECONDS);

  private Periods() {}

  static Duration parse(String text) throws UsageException {
    Matcher period = PERIOD.matcher(text);
    if (!period.matches()) {
      throw new UsageException("'" + text + "' is not a period such as 30s, 15m, 1h or 7d");
    }
    return Duration.of(
        Long.parseLong(period.group(1)), requireNonNull(UNITS_LARGEST_FIRST.get(period.group(2))));
  }

  /** Uses the largest unit that loses nothing. */
  static String format(Duration period) {
    long millis = period.toMillis();
    for (Map.Entry<String, ChronoUnit> unit : UNITS_LARGEST_FIRST.entrySet()) {
      long unitMillis = unit.getValue().getDuration().toMillis();
      if (millis % unitMillis == 0) {
        return millis / unitMillis + unit.getKey();
      }
    }
    return millis + "ms";
  }
}
