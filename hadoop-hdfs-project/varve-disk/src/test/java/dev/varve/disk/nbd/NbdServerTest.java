package dev.varve.disk.nbd;

import static dev.varve.disk.DiskTestUtil.MB;
import static dev.varve.disk.DiskTestUtil.assertSameBytes;
import static dev.varve.disk.DiskTestUtil.randomBytes;
import static dev.varve.disk.nbd.RawClient.BLOCK_STATUS;
import static dev.varve.disk.nbd.RawClient.FLUSH;
import static dev.varve.disk.nbd.RawClient.READ;
import static dev.varve.disk.nbd.RawClient.TRIM;
import static dev.varve.disk.nbd.RawClient.WRITE;
import static dev.varve.disk.nbd.RawClient.WRITE_ZEROES;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import dev.varve.dal.Await;
import dev.varve.disk.Disk;
import dev.varve.disk.DiskOption;
import dev.varve.disk.DiskTestUtil;
import dev.varve.disk.Disks;
import dev.varve.disk.MemoryFileSystem;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.List;
import java.util.Random;
import java.util.concurrent.FutureTask;
import org.apache.hadoop.fs.Path;
import org.apache.hadoop.io.IOUtils;
import org.junit.After;
import org.junit.Before;
import org.junit.Test;

public class NbdServerTest {
  private static final InetSocketAddress LOOPBACK = new InetSocketAddress("127.0.0.1", 0);
  private static final int SIZE = 40 * MB;
  private static final byte[] NONE = {};
  private static final int FUA = 1;

  private final long seed = DiskTestUtil.seed("NbdServerTest");
  private final Random random = new Random(seed);
  private final MemoryFileSystem fs = new MemoryFileSystem(seed);
  private final Disks disks = new Disks(fs);
  private final Path path = new Path("/disk");
  private Disk disk;
  private NbdServer server;

  @Before
  public void serve() throws IOException {
    disks.create(path, SIZE);
    disk = disks.open(path);
    server = NbdServer.start(disk, "disk", LOOPBACK);
  }

  @After
  public void stop() {
    IOUtils.closeStreams(server, disk);
  }

  @Test
  public void theLargestRequestsWorkAndLargerOnesAreRefused() throws IOException {
    byte[] bytes = randomBytes(seed, 32 * MB);
    try (RawClient client = connect(server)) {
      assertThat(client.command(0, WRITE, 3, bytes.length, bytes)).isZero();
      assertThat(client.command(0, READ, 0, bytes.length + 1, NONE)).isEqualTo(22);
      byte[] back = new byte[bytes.length];
      assertThat(client.command(0, READ, 3, back.length, back)).isZero();
      assertSameBytes(back, bytes);
      assertThat(client.command(0, WRITE, 0, -1, NONE)).isEqualTo(22);
      assertThat(client.in.read()).isEqualTo(-1);
    }
    assertSameBytes(DiskTestUtil.read(disk, 3, bytes.length), bytes);
  }

  @Test
  public void flushAndFuaSurviveATakeoverAfterWhichWritesFail() throws IOException {
    byte[] bytes = randomBytes(seed, 5000);
    try (RawClient client = connect(server)) {
      assertThat(client.command(0, WRITE, 0, 5000, bytes)).isZero();
      assertThat(client.command(0, FLUSH, 0, 0, NONE)).isZero();
      assertThat(client.command(FUA, WRITE, MB, 5000, bytes)).isZero();
      try (Disk next = disks.open(path, DiskOption.FORCE)) {
        assertThat(client.command(FUA, TRIM, 0, SIZE, NONE)).isEqualTo(5);
        assertSameBytes(DiskTestUtil.read(next, 0, 5000), bytes);
        assertSameBytes(DiskTestUtil.read(next, MB, 5000), bytes);
      }
    }
  }

  @Test
  public void aServerThatStopsFinishesTheReplyUnderWay() throws Exception {
    // More than the sockets can hold.
    byte[] bytes = new byte[32 * MB];
    FutureTask<Void> stop =
        new FutureTask<>(
            () -> {
              server.close();
              return null;
            });
    try (RawClient client = connect(server)) {
      client.send(0, READ, 0, bytes.length, NONE);
      Await.until("the reply has begun", () -> client.in.available() > 0);
      Thread stopping = new Thread(stop);
      stopping.start();
      Await.until(
          "the server waits or has stopped",
          () -> stopping.getState() == Thread.State.WAITING || stop.isDone());
      assertThat(client.receive(READ, 0, bytes.length, bytes)).isZero();
      assertThat(client.in.read()).isEqualTo(-1);
    }
    stop.get();
  }

  @Test
  public void aSnapshotRefusesChanges() throws IOException {
    disk.snapshot("frozen");
    try (Disk frozen = disks.openSnapshot(path, "frozen");
        NbdServer readOnly = NbdServer.start(frozen, "disk", LOOPBACK);
        RawClient client = connect(readOnly)) {
      for (int type : List.of(WRITE, TRIM, WRITE_ZEROES)) {
        assertThat(client.command(0, type, 0, 1, new byte[1])).isEqualTo(1);
      }
      assertThat(client.command(0, READ, 0, 1, new byte[1])).isZero();
    }
  }

  @Test
  public void randomRequestsDoWhatTheySayOrNothing() throws IOException {
    byte[] expected = new byte[SIZE];
    try (RawClient client = connect(server)) {
      for (int i = 0; i < 4000; i++) {
        int type =
            pick(
                READ,
                WRITE,
                FLUSH,
                TRIM,
                WRITE_ZEROES,
                BLOCK_STATUS,
                5,
                random.nextInt(8, 1 << 16));
        int flags = pick(0, 0, FUA, 1 << random.nextInt(5, 16));
        long offset =
            pick(
                (long) random.nextInt(MB),
                (long) SIZE - random.nextInt(9000),
                random.nextLong(),
                -1L,
                Long.MAX_VALUE);
        int small = pick(0, random.nextInt(9000));
        int length = type == WRITE ? small : pick(small, small, random.nextInt() | 1 << 30);
        byte[] data = randomBytes(i, small);
        boolean valid =
            flags <= FUA
                && type != 5
                && type < BLOCK_STATUS
                && length == small
                && offset >= 0
                && offset <= SIZE - length;
        assertThat(client.command(flags, type, offset, length, data))
            .isIn(valid ? List.of(0) : List.of(22, 28));
        if (valid && type == READ) {
          assertSameBytes(data, Arrays.copyOfRange(expected, (int) offset, (int) offset + length));
        } else if (valid && type != FLUSH) {
          System.arraycopy(
              type == WRITE ? data : new byte[length], 0, expected, (int) offset, length);
        }
      }
    }
    assertSameBytes(DiskTestUtil.read(disk), expected);
  }

  @Test
  public void randomOptionsAreAnsweredAndNegotiationGoesOn() throws IOException {
    try (RawClient client = new RawClient(server.address())) {
      for (int i = 0; i < 900; i++) {
        byte[] data = new byte[random.nextInt(16)];
        for (int at = 0; at < data.length; at++) {
          data[at] = pick(0, 0, 0, 0, 1, 4, -1).byteValue();
        }
        int option = pick(3, 5, 6, 8, 9, 10, random.nextInt(11, Integer.MAX_VALUE));
        assertThat(client.option(option, data)).isIn(1, 0x80000001, 0x80000003, 0x80000006);
      }
      assertThat(client.option(7, new byte[] {0, 0, 0, 1, 'x', 0, 0})).isEqualTo(0x80000006);
      assertThat(client.chooseDefaultExport()).isEqualTo(SIZE);
    }
  }

  @Test
  public void rubbishAndHalfRequestsEndOnlyTheirConnection() throws IOException {
    ByteBuffer write =
        ByteBuffer.allocate(100).putInt(0x25609513).putInt(WRITE).putLong(1).putLong(0).putInt(73);
    write.put(randomBytes(seed, 72));
    byte[] hugeOption = "IHAVEOPT\0\0\0\7\177\0\0\0".getBytes(UTF_8);
    for (int i = 0; i < 5 * NbdServer.MAX_CONNECTIONS; i++) {
      try (RawClient client =
          random.nextBoolean() ? connect(server) : new RawClient(server.address())) {
        client.out.write(pick(randomBytes(seed + i, 100), write.array(), hugeOption), 0, 16);
        client.out.write(write.array(), 16, random.nextInt(85));
        client.out.flush();
        client.socket.shutdownOutput();
        assertThat(client.in.read()).isEqualTo(-1);
      }
    }
    assertThat(disk.stat().allocatedBytes()).isZero();
  }

  private static RawClient connect(NbdServer to) throws IOException {
    RawClient client = new RawClient(to.address());
    assertThat(client.chooseDefaultExport()).isEqualTo(SIZE);
    return client;
  }

  @SafeVarargs
  private <T> T pick(T... choices) {
    return choices[random.nextInt(choices.length)];
  }
}
