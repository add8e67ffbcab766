package dev.varve.disk.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.Closeable;
import java.io.DataInputStream;
import java.io.DataOutputStream;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;

/**
 * An NBD client that can send invalid requests. It uses literal protocol numbers, so that it checks
 * the server's constants.
 */
final class RawClient implements Closeable {
  static final int READ = 0;
  static final int WRITE = 1;
  static final int FLUSH = 3;
  static final int TRIM = 4;
  static final int WRITE_ZEROES = 6;
  static final int BLOCK_STATUS = 7;

  final Socket socket;
  final DataInputStream in;
  final DataOutputStream out;

  RawClient(InetSocketAddress server) throws IOException {
    socket = new Socket(server.getAddress(), server.getPort());
    socket.setSoTimeout(60_000);
    socket.setTcpNoDelay(true);
    in = new DataInputStream(new BufferedInputStream(socket.getInputStream()));
    out = new DataOutputStream(new BufferedOutputStream(socket.getOutputStream()));
    assertThat(new String(in.readNBytes(16), UTF_8)).isEqualTo("NBDMAGICIHAVEOPT");
    assertThat(in.readShort()).isEqualTo((short) 3);
    out.writeInt(1);
  }

  /** Starts transmission in the oldest way, with simple replies, and returns the size. */
  long chooseDefaultExport() throws IOException {
    sendOption(1, new byte[0]);
    long size = in.readLong();
    in.skipNBytes(2 + 124);
    return size;
  }

  /** Returns the type of the option's last reply. */
  int option(int option, byte[] data) throws IOException {
    sendOption(option, data);
    while (true) {
      assertThat(in.readLong()).isEqualTo(0x3e889045565a9L);
      assertThat(in.readInt()).isEqualTo(option);
      int type = in.readInt();
      in.skipNBytes(in.readInt());
      if (type <= 1) {
        return type;
      }
    }
  }

  /** Returns the error. The data is sent for a write, and filled by a good read. */
  int command(int flags, int type, long offset, int length, byte[] data) throws IOException {
    send(flags, type, offset, length, data);
    return receive(type, offset, length, data);
  }

  void send(int flags, int type, long offset, int length, byte[] data) throws IOException {
    out.writeInt(0x25609513);
    out.writeShort(flags);
    out.writeShort(type);
    out.writeLong(offset ^ length);
    out.writeLong(offset);
    out.writeInt(length);
    if (type == WRITE) {
      out.write(data);
    }
    out.flush();
  }

  int receive(int type, long offset, int length, byte[] data) throws IOException {
    assertThat(in.readInt()).isEqualTo(0x67446698);
    int error = in.readInt();
    assertThat(in.readLong()).isEqualTo(offset ^ length);
    if (type == READ && error == 0) {
      in.readFully(data);
    }
    return error;
  }

  @Override
  public void close() throws IOException {
    socket.close();
  }

  private void sendOption(int option, byte[] data) throws IOException {
    out.writeBytes("IHAVEOPT");
    out.writeInt(option);
    out.writeInt(data.length);
    out.write(data);
    out.flush();
  }
}
