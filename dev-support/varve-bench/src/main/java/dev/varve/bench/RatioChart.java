package dev.varve.bench;

import dev.varve.bench.harness.Report;
import java.util.Collections;
import java.util.Map;

/** Draws ratios as bars beside a line at 1. */
final class RatioChart {
  private static final int LEFT = 240;
  private static final int WIDTH = 400;
  private static final int ROW = 26;
  private static final int TOP = 40;

  private RatioChart() {}

  static String toSvg(String title, Map<String, Double> ratios) {
    double scale = WIDTH / Math.max(1.25, Collections.max(ratios.values()));
    int bottom = TOP + ratios.size() * ROW;
    StringBuilder svg =
        new StringBuilder(
            """
        <svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13">
        <rect width="100%%" height="100%%" fill="white"/>
        <text x="10" y="22" font-weight="bold">%s</text>
        """
                .formatted(LEFT + WIDTH + 60, bottom + 26, title));
    int y = TOP;
    for (Map.Entry<String, Double> bar : ratios.entrySet()) {
      long length = Math.round(bar.getValue() * scale);
      svg.append(
          """
          <text x="%d" y="%d" text-anchor="end">%s</text>
          <rect x="%d" y="%d" width="%d" height="18" fill="%s"/>
          <text x="%d" y="%d" fill="white">%s</text>
          """
              .formatted(
                  LEFT - 8,
                  y + 14,
                  bar.getKey(),
                  LEFT,
                  y,
                  length,
                  bar.getValue() >= 1 ? "#2b7a78" : "#b5532a",
                  LEFT + 6,
                  y + 14,
                  Report.ratio(bar.getValue())));
      y += ROW;
    }
    long parity = LEFT + Math.round(scale);
    return svg.append(
            """
        <path d="M%d %d V%d" stroke="black" stroke-dasharray="4"/>
        <text x="%d" y="%d" text-anchor="middle">Apache HDFS</text>
        </svg>
        """
                .formatted(parity, TOP - 6, bottom, parity, bottom + 16))
        .toString();
  }
}
