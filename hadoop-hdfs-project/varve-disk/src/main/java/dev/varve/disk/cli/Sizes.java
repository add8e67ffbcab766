package dev.varve.disk.cli;

import static com.google.common.base.Preconditions.checkArgument;

import java.math.BigDecimal;
import java.util.Locale;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** Parses and formats sizes such as 512M or 1.5T. All units are powers of 1024. */
final class Sizes {
  private static final String UNITS = "KMGTPE";
  private static final Pattern SIZE =
      Pattern.compile("(?i)([0-9]{1,30}(?:\\.[0-9]{1,30})?) ?(?:([KMGTPE])(?:i?B)?|B)?");

  private Sizes() {}

  static long parse(String text) {
    Matcher size = SIZE.matcher(text.strip());
    checkArgument(size.matches(), "'%s' is not a size such as 512M or 10G", text);
    String unit = size.group(2);
    int power = unit == null ? 0 : UNITS.indexOf(unit.toUpperCase(Locale.ROOT)) + 1;
    try {
      return new BigDecimal(size.group(1))
          .multiply(BigDecimal.valueOf(1L << (10 * power)))
          .longValueExact();
    } catch (ArithmeticException e) {
      throw new IllegalArgumentException(
          "'" + text + "' is too large, or not a whole number of bytes", e);
    }
  }

  /** Formats a size in the largest unit that fits, with at most one decimal, such as 1.5K. */
  static String format(long bytes) {
    int power = (Long.SIZE - 1 - Long.numberOfLeadingZeros(Math.max(bytes, 1))) / 10;
    if (power == 0) {
      return bytes + "B";
    }
    String number = String.format(Locale.ROOT, "%.1f", (double) bytes / (1L << (10 * power)));
    return number.replace(".0", "") + UNITS.charAt(power - 1);
  }
}
