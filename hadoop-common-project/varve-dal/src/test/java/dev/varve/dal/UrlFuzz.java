package dev.varve.dal;

import static org.assertj.core.api.Assertions.assertThat;

import java.io.IOException;
import java.util.List;
import java.util.Random;

/** Feeds mangled store URLs to a parser. The parser must not connect to what it is given. */
public final class UrlFuzz {
  private static final int ROUNDS = 3_000;
  private static final List<String> FRAGMENTS =
      List.of(
          "",
          "/",
          "//",
          ":",
          ",",
          "?",
          "&",
          "=",
          ";",
          "@",
          "%",
          "%zz",
          "%00",
          "[",
          "]",
          "`",
          "'",
          " ",
          "\n",
          "\0",
          "\ud800",
          "\u00e9",
          "-1",
          "0",
          "65536",
          "99999999999",
          "a,".repeat(3_000));

  /** Reads a URL, or throws a {@link StoreException}. */
  public interface Parser {
    void parse(String url) throws IOException;
  }

  private UrlFuzz() {}

  /** Keeps the prefix and mangles the rest. {@code -Dseed} chooses other URLs. */
  public static void run(String prefix, String rest, Parser parser) throws IOException {
    long seed = Long.getLong("seed", 1);
    System.out.println("Mangling URLs with seed " + seed);
    Random random = new Random(seed);
    for (int round = 0; round < ROUNDS; round++) {
      String url = prefix + mangle(rest, random);
      try {
        parser.parse(url);
      } catch (StoreException refusal) {
        assertThat(refusal).as(url).hasMessageContaining("store");
      } catch (RuntimeException | StackOverflowError e) {
        throw new AssertionError("The parser broke on " + url, e);
      }
    }
  }

  private static String mangle(String text, Random random) {
    StringBuilder mangled = new StringBuilder(text);
    for (int edits = random.nextInt(1, 4); edits > 0; edits--) {
      int start = random.nextInt(mangled.length() + 1);
      int length = random.nextInt(1 << random.nextInt(6));
      mangled.replace(start, start + length, FRAGMENTS.get(random.nextInt(FRAGMENTS.size())));
    }
    return mangled.toString();
  }
}
