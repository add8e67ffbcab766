package dev.varve.disk;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.Test;

/** Many short histories in memory; -Dhistories=N runs more. {@link HdfsContract} runs some too. */
public class ModelTest {
  @Test
  public void randomHistoriesMatchByteArrays() throws Exception {
    long seed = DiskTestUtil.seed("ModelTest");
    int histories = Integer.getInteger("histories", 60);
    int crashes = 0;
    for (int i = 0; i < histories; i++) {
      MemoryFileSystem hdfs = new MemoryFileSystem(seed + i);
      crashes += new RandomHistory(seed + i, hdfs::anotherClient).run(400);
    }
    System.out.println(crashes + " crashes");
    assertThat(crashes).isGreaterThan(histories);
  }
}
