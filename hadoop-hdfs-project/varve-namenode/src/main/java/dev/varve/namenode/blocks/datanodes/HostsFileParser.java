package dev.varve.namenode.blocks.datanodes;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import com.fasterxml.jackson.core.JsonProcessingException;
import com.fasterxml.jackson.databind.MapperFeature;
import com.fasterxml.jackson.databind.MappingIterator;
import com.fasterxml.jackson.databind.json.JsonMapper;
import com.google.common.base.CharMatcher;
import com.google.common.base.Splitter;
import com.google.common.base.Strings;
import com.google.common.collect.ImmutableMap;
import com.google.common.net.HostAndPort;
import java.io.FileNotFoundException;
import java.io.IOException;
import java.nio.charset.Charset;
import java.nio.file.AccessDeniedException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HexFormat;
import java.util.List;
import java.util.regex.Pattern;
import org.apache.hadoop.hdfs.protocol.DatanodeAdminProperties;
import org.apache.hadoop.hdfs.protocol.DatanodeInfo.AdminStates;

/**
 * Parses an include or exclude file in UTF-8, UTF-16 or UTF-32. A word that cannot be a host is an
 * error, because a misread include file would shut DataNodes out.
 */
final class HostsFileParser {
  private static final Pattern HOST = Pattern.compile("[A-Za-z0-9_.:%-]+");
  private static final Splitter WORDS =
      Splitter.on(CharMatcher.whitespace().or(CharMatcher.is('\uFEFF'))).omitEmptyStrings();

  /**
   * Maps a pattern for a file's first four bytes, in hex, to its charset. The bytes are a
   * byte-order mark or an ASCII character.
   */
  private static final ImmutableMap<String, String> WIDE_CHARSETS =
      ImmutableMap.of(
          "0000....", "UTF-32BE",
          "(fffe|..00)0000", "UTF-32LE",
          "(feff|00..).*", "UTF-16BE",
          "(fffe|..00).*", "UTF-16LE");

  /** A host, and its DataNode's port or 0 for all of them. */
  record Entry(
      String host, int port, AdminStates state, long maintenanceUntil, String upgradeDomain) {}

  private HostsFileParser() {}

  /** Reads hosts separated by white space, or the JSON of Apache's combined file. */
  static List<Entry> read(String file) throws IOException {
    if (file.isEmpty()) {
      return List.of();
    }
    try {
      String text = decode(Files.readAllBytes(Path.of(file)));
      return text.matches("(?s)\\s*(\\{|\\[\\s*[{\\]]).*") ? parseJson(text) : parseWords(text);
    } catch (NoSuchFileException e) {
      throw new FileNotFoundException("The hosts file " + file + " does not exist");
    } catch (JsonProcessingException e) {
      throw unreadable(file, "its JSON is wrong: " + e.getOriginalMessage(), e);
    } catch (AccessDeniedException e) {
      throw unreadable(file, "permission denied", e);
    } catch (IOException | IllegalArgumentException e) {
      throw unreadable(file, String.valueOf(e.getMessage()), e);
    }
  }

  private static IOException unreadable(String file, String why, Exception cause) {
    return new IOException("Cannot read the hosts file " + file + ": " + why, cause);
  }

  /** Bytes that are not text become U+FFFD, which may stand in a comment but not in a host. */
  private static String decode(byte[] bytes) {
    String start = HexFormat.of().formatHex(bytes, 0, Math.min(bytes.length, 4));
    Charset charset =
        WIDE_CHARSETS.entrySet().stream()
            .filter(wide -> start.matches(wide.getKey()))
            .map(wide -> Charset.forName(wide.getValue()))
            .findFirst()
            .orElse(UTF_8);
    return CharMatcher.is('\uFEFF').trimLeadingFrom(new String(bytes, charset));
  }

  private static List<Entry> parseWords(String text) throws IOException {
    List<Entry> entries = new ArrayList<>();
    List<String> lines = text.lines().toList();
    for (int i = 0; i < lines.size(); i++) {
      String line = lines.get(i);
      for (String word : WORDS.split(line.split("#", -1)[0])) {
        HostAndPort address = parseAddress(word, "line " + (i + 1));
        entries.add(
            new Entry(address.getHost(), address.getPortOrDefault(0), AdminStates.NORMAL, 0, ""));
      }
    }
    return entries;
  }

  private static List<Entry> parseJson(String text) throws IOException {
    List<Entry> entries = new ArrayList<>();
    try (MappingIterator<DatanodeAdminProperties> hosts =
        JsonMapper.builder()
            .enable(MapperFeature.ACCEPT_CASE_INSENSITIVE_ENUMS)
            .enable(MapperFeature.ACCEPT_CASE_INSENSITIVE_PROPERTIES)
            .build()
            .readerFor(DatanodeAdminProperties.class)
            .readValues(text)) {
      while (hosts.hasNextValue()) {
        DatanodeAdminProperties host = hosts.nextValue();
        String name = host == null ? "" : Strings.nullToEmpty(host.getHostName()).strip();
        HostAndPort address = parseAddress(name, "entry " + (entries.size() + 1));
        entries.add(
            new Entry(
                address.getHost(),
                address.getPortOrDefault(requireNonNull(host).getPort()),
                requireNonNullElse(host.getAdminState(), AdminStates.NORMAL),
                host.getMaintenanceExpireTimeInMS(),
                Strings.nullToEmpty(host.getUpgradeDomain())));
      }
    }
    return entries;
  }

  private static HostAndPort parseAddress(String word, String position) throws IOException {
    String message =
        "%s has '%s', which is not HOST or HOST:PORT"
            .formatted(position, CharMatcher.javaIsoControl().replaceFrom(word, '?'));
    try {
      HostAndPort address = HostAndPort.fromString(word);
      if (!HOST.matcher(address.getHost()).matches()) {
        throw new IOException(message);
      }
      return address;
    } catch (IllegalArgumentException e) {
      throw new IOException(message, e);
    }
  }
}
