package dev.varve.disk.cli;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.catchThrowable;

import dev.varve.disk.DiskTestUtil;
import java.util.List;
import java.util.Locale;
import java.util.Random;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.Test;

public class SizesTest {
  @Test
  public void sizesAreReadAsPeopleWriteThem() {
    for (String text :
        List.of(
            "10G", "10g", "10GB", "10GiB", "10 GB", " 10240M ", "10737418240", "10737418240B")) {
      assertThat(Sizes.parse(text)).isEqualTo(10L << 30);
    }
    assertThat(Sizes.parse("1.5T")).isEqualTo(3L << 39);
    assertThat(Stream.of(0L, 1023L, 1536L, 10L << 30).map(Sizes::format))
        .containsExactly("0B", "1023B", "1.5K", "10G");
  }

  @Test
  public void anythingElseIsRefusedWithItsText() {
    for (String text :
        List.of(
            "", "G", "-1", "1,5G", "1e3", "0x10", "0.3K", "8E", "10GG", "١٠G", "9".repeat(40))) {
      assertThatThrownBy(() -> Sizes.parse(text))
          .isInstanceOf(IllegalArgumentException.class)
          .hasMessageContaining("'" + text + "'");
    }
  }

  @Test
  public void randomTextIsRefusedOrReadRight() {
    Random random = new Random(DiskTestUtil.seed("SizesTest"));
    String alphabet = "00112345899.. -KMGTPEkgiB\0é";
    int accepted = 0;
    for (int i = 0; i < 20_000; i++) {
      String text =
          random
              .ints(random.nextInt(7), 0, alphabet.length())
              .mapToObj(at -> "" + alphabet.charAt(at))
              .collect(Collectors.joining());
      Throwable refusal = catchThrowable(() -> Sizes.parse(text));
      if (refusal == null) {
        String unit = text.toUpperCase(Locale.ROOT).replaceAll("[^KMGTPE]", "");
        double scale = Math.pow(1024, unit.isEmpty() ? 0 : "KMGTPE".indexOf(unit) + 1);
        assertThat((double) Sizes.parse(text))
            .as(text)
            .isEqualTo(Double.parseDouble(text.replaceAll("[^0-9.]", "")) * scale);
        accepted++;
      } else {
        assertThat(refusal).hasMessageContaining("'" + text + "'");
      }
    }
    assertThat(accepted).isGreaterThan(1000);
  }
}
