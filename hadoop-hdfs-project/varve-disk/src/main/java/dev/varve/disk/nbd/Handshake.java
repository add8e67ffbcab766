package dev.varve.disk.nbd;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.net.ProtocolException;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.util.Optional;

/** Fixed newstyle negotiation. */
final class Handshake {
  /** Far more than any client needs, so that none can hold a connection with options alone. */
  private static final int MAX_OPTIONS = 1000;

  private static final int OLD_PADDING_BYTES = 124;

  /** The protocol extensions that the client has turned on. */
  record Extensions(boolean structuredReplies, boolean blockStatus) {}

  private final ClientConnection connection;
  private final Export export;
  private boolean structuredReplies;
  private boolean blockStatus;
  private int option;

  Handshake(ClientConnection connection, Export export) {
    this.connection = connection;
    this.export = export;
  }

  /** Returns empty if the client aborted the negotiation. */
  Optional<Extensions> negotiate() throws IOException {
    int offered = Nbd.FIXED_NEWSTYLE | Nbd.NO_ZEROES;
    ByteBuffer greeting = ByteBuffer.allocate(18).putLong(Nbd.INIT_MAGIC);
    connection.send(greeting.putLong(Nbd.OPTION_MAGIC).putShort((short) offered).flip());
    int flags = connection.receive(Integer.BYTES).getInt();
    require((flags & ~offered) == 0, "unknown client flags");
    for (int count = 0; count < MAX_OPTIONS; count++) {
      ByteBuffer data = nextOption();
      if (option == Nbd.OPT_ABORT) {
        acknowledge();
        return Optional.empty();
      }
      if (option == Nbd.OPT_EXPORT_NAME) {
        require(export.matchesName(UTF_8.decode(data).toString()), "an unknown export");
        int padding = (flags & Nbd.NO_ZEROES) == 0 ? OLD_PADDING_BYTES : 0;
        connection.send(putExportInfo(ByteBuffer.allocate(10 + padding)).clear());
      }
      if (option == Nbd.OPT_EXPORT_NAME || handleOption(data)) {
        return Optional.of(new Extensions(structuredReplies, blockStatus));
      }
    }
    throw new ProtocolException("The client sent too many options");
  }

  private ByteBuffer nextOption() throws IOException {
    ByteBuffer header = connection.receive(16);
    require(header.getLong() == Nbd.OPTION_MAGIC, "a wrong magic number");
    option = header.getInt();
    int length = header.getInt();
    require(length >= 0 && length <= Nbd.MAX_OPTION_BYTES, "an oversized option");
    return connection.receive(length);
  }

  /** Replies to the current option, and returns whether the transmission phase begins. */
  private boolean handleOption(ByteBuffer data) throws IOException {
    try {
      switch (option) {
        case Nbd.OPT_LIST -> handleList(data);
        case Nbd.OPT_INFO, Nbd.OPT_GO -> handleInfo(data);
        case Nbd.OPT_STRUCTURED_REPLY -> {
          checkEnd(data);
          structuredReplies = true;
        }
        case Nbd.OPT_LIST_META_CONTEXT, Nbd.OPT_SET_META_CONTEXT -> handleMetaContext(data);
        default -> throw new NbdException(Nbd.REP_ERR_UNSUPPORTED, "This option is not supported");
      }
      acknowledge();
      return option == Nbd.OPT_GO;
    } catch (BufferUnderflowException e) {
      reply(Nbd.REP_ERR_INVALID, UTF_8.encode("The option is too short"));
    } catch (NbdException error) {
      reply(error.code, error.text());
    }
    return false;
  }

  private void handleList(ByteBuffer data) throws IOException, NbdException {
    checkEnd(data);
    ByteBuffer name = UTF_8.encode(export.name());
    reply(Nbd.REP_SERVER, withIntPrefix(name.remaining(), name));
  }

  private void handleInfo(ByteBuffer data) throws IOException, NbdException {
    String name = readString(data);
    for (int asked = Short.toUnsignedInt(data.getShort()); asked > 0; asked--) {
      data.getShort();
    }
    checkEnd(data);
    checkExport(name);
    reply(Nbd.REP_INFO, putExportInfo(ByteBuffer.allocate(12).putShort(Nbd.INFO_EXPORT)).flip());
    ByteBuffer sizes = ByteBuffer.allocate(14).putShort(Nbd.INFO_BLOCK_SIZE).putInt(1);
    reply(
        Nbd.REP_INFO,
        sizes.putInt(export.preferredBlockSize()).putInt(Nbd.MAX_PAYLOAD_BYTES).flip());
  }

  private void handleMetaContext(ByteBuffer data) throws IOException, NbdException {
    boolean listing = option == Nbd.OPT_LIST_META_CONTEXT;
    blockStatus &= listing;
    String name = readString(data);
    long queries = Integer.toUnsignedLong(data.getInt());
    boolean wanted = listing && queries == 0;
    for (; queries > 0; queries--) {
      String query = readString(data);
      wanted |= query.equals(Nbd.ALLOCATION_CONTEXT) || (listing && query.equals("base:"));
    }
    checkEnd(data);
    if (!listing && !structuredReplies) {
      throw new NbdException(Nbd.REP_ERR_INVALID, "Block status needs structured replies");
    }
    checkExport(name);
    if (wanted) {
      blockStatus |= !listing;
      int id = listing ? 0 : Nbd.ALLOCATION_CONTEXT_ID;
      reply(Nbd.REP_META_CONTEXT, withIntPrefix(id, UTF_8.encode(Nbd.ALLOCATION_CONTEXT)));
    }
  }

  private ByteBuffer putExportInfo(ByteBuffer out) {
    return out.putLong(export.disk().size()).putShort(export.flags());
  }

  private void checkExport(String name) throws NbdException {
    if (!export.matchesName(name)) {
      throw new NbdException(Nbd.REP_ERR_UNKNOWN, "The only export is " + export.name());
    }
  }

  private void acknowledge() throws IOException {
    reply(Nbd.REP_ACK, ByteBuffer.allocate(0));
  }

  private void reply(int type, ByteBuffer data) throws IOException {
    ByteBuffer header = ByteBuffer.allocate(20).putLong(Nbd.OPTION_REPLY_MAGIC).putInt(option);
    connection.send(header.putInt(type).putInt(data.remaining()).flip(), data);
  }

  private static ByteBuffer withIntPrefix(int number, ByteBuffer text) {
    return ByteBuffer.allocate(Integer.BYTES + text.remaining()).putInt(number).put(text).flip();
  }

  private static String readString(ByteBuffer data) {
    int length = data.getInt();
    if (length < 0 || length > data.remaining()) {
      throw new BufferUnderflowException();
    }
    byte[] bytes = new byte[length];
    data.get(bytes);
    return new String(bytes, UTF_8);
  }

  private static void checkEnd(ByteBuffer data) throws NbdException {
    if (data.hasRemaining()) {
      throw new NbdException(Nbd.REP_ERR_INVALID, "The option is too long");
    }
  }

  private static void require(boolean condition, String otherwise) throws ProtocolException {
    if (!condition) {
      throw new ProtocolException("The client sent " + otherwise);
    }
  }
}
