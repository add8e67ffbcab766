package dev.varve.namenode.blocks.tables;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Lists;
import java.util.HashSet;
import java.util.HexFormat;
import java.util.Map;
import java.util.Random;
import java.util.Set;
import org.junit.Test;

public class ReplicaDigestTest {
  private static final ReplicaDigest EMPTY = ReplicaDigest.builderFor(new long[0]).build();

  @Test
  public void rangesStayFewAndSmallestAtTheNewestEnd() {
    ReplicaDigest digest = EMPTY;
    for (long block = 1; block <= 100_000; block++) {
      digest = digest.plus(1, block * block, 5, 10);
      if (block % 97 == 0) {
        assertThat(digest.toRow().getSerializedSize()).isLessThan(1_900);
        assertThat(digest.isLopsided()).isFalse();
      }
    }
    assertThat(Lists.reverse(digest.ranges()))
        .extracting(ReplicaDigest.Range::count)
        .startsWith(0, 1, 1);
  }

  @Test
  public void changesInAnyOrderGiveTheSumOfWhatIsLeft() {
    Random random = new Random(1);
    Set<Long> blocks = new HashSet<>();
    ReplicaDigest digest = EMPTY;
    for (int i = 0; i < 5_000; i++) {
      long block =
          random.nextInt(50) == 0 ? Long.MAX_VALUE : Long.MIN_VALUE + random.nextInt(i + 1);
      boolean added = blocks.add(block) || !blocks.remove(block);
      digest = ReplicaDigest.fromRow(digest.plus(added ? 1 : -1, block, 5, 10).toRow());
    }
    ReplicaDigest.Builder expected = digest.builderWithSameRanges();
    blocks.forEach(block -> expected.add(block, 5, 10));
    assertThat(digest).isEqualTo(expected.build());
  }

  @Test
  public void scanIsNotTrustedForARangeThatChangedAndChangedBack() {
    ReplicaDigest unknown = ReplicaDigest.builderFor(new long[] {10}).build().asUnknown();
    ReplicaDigest changed = unknown.plus(1, 7, 5, 10).plus(-1, 7, 5, 10);
    ReplicaDigest.Builder found = unknown.builderWithSameRanges();
    found.add(7, 5, 10);

    ReplicaDigest built =
        changed.withScanned(unknown, Map.of(0, found.range(0), 1, found.range(1)));

    assertThat(built.ranges())
        .extracting(ReplicaDigest.Range::isKnown)
        .containsExactly(false, true);
  }

  @Test
  public void storedFormIsFixed() {
    assertThat(HexFormat.of().formatHex(EMPTY.plus(1, 1, 2, 3).toRow().getRanges().toByteArray()))
        .isEqualTo(
            "0000000000000001"
                + "00000001"
                + "6ae515c1c0ac7e37"
                + "7fffffffffffffff"
                + "0".repeat(24));
  }
}
