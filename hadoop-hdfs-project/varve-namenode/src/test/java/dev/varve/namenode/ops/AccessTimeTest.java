package dev.varve.namenode.ops;

import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.namenode.Rig;
import dev.varve.namenode.RigRule;
import dev.varve.namenode.namespace.UndoLog;
import java.io.IOException;
import java.time.Duration;
import org.junit.Rule;
import org.junit.Test;

public class AccessTimeTest {
  @Rule public final RigRule rigs = new RigRule();

  @Test
  public void readSetsTheAccessTimeOncePerHourWithoutLoggingIt() throws IOException {
    Rig rig = rigs.stepped();
    rig.write("/a/f", 1, 8);
    long created = rig.clock().millis();
    rig.snapshots().create("/a", "s");

    assertThat(accessTimeAfterReading(rig, "/a/f", Duration.ofMinutes(59))).isEqualTo(created);
    assertThat(accessTimeAfterReading(rig, "/a/.snapshot/s/f", Duration.ofMinutes(2)))
        .isEqualTo(created);
    assertThat(accessTimeAfterReading(rig, "/a/f", Duration.ZERO)).isEqualTo(rig.clock().millis());
    rig.assertNoRowsIn(UndoLog.RECORDS);
  }

  private static long accessTimeAfterReading(Rig rig, String path, Duration pause)
      throws IOException {
    rig.clock().advance(pause);
    rig.files().getBlockLocations(path, 0, 1);
    return rig.files().getFileInfo("/a/f").getAccessTime();
  }
}
