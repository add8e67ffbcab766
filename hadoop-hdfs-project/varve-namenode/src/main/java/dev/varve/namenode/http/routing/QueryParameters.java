package dev.varve.namenode.http.routing;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.common.base.Splitter;
import com.google.common.base.Strings;
import com.google.common.collect.ArrayListMultimap;
import com.google.common.collect.ListMultimap;
import java.net.URLDecoder;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.nio.charset.StandardCharsets;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The query parameters of a URL, with case-insensitive names. They are parsed from the raw query
 * string, because Hadoop's server HTML-escapes the values that it hands to servlets.
 */
final class QueryParameters {
  private final ListMultimap<String, String> values = ArrayListMultimap.create();

  QueryParameters(@Nullable String raw) {
    for (String pair : Splitter.on('&').omitEmptyStrings().split(Strings.nullToEmpty(raw))) {
      List<String> parts = Splitter.on('=').limit(2).splitToList(pair.replace('+', ' '));
      values.put(
          decode(parts.get(0)).toLowerCase(Locale.ROOT),
          parts.size() == 1 ? "" : decode(parts.get(1)));
    }
  }

  List<String> all(String name) {
    return List.copyOf(values.get(name.toLowerCase(Locale.ROOT)));
  }

  Optional<String> first(String name) {
    return all(name).stream().findFirst();
  }

  /**
   * Undoes percent-encoding. Invalid UTF-8 is refused, because replacing the bad bytes would give a
   * different name.
   */
  static String decode(String encoded) {
    try {
      String octets = new String(encoded.getBytes(UTF_8), StandardCharsets.ISO_8859_1);
      byte[] bytes =
          URLDecoder.decode(octets.replace("+", "%2B"), StandardCharsets.ISO_8859_1)
              .getBytes(StandardCharsets.ISO_8859_1);
      return UTF_8.newDecoder().decode(ByteBuffer.wrap(bytes)).toString();
    } catch (CharacterCodingException | IllegalArgumentException e) {
      throw new IllegalArgumentException("Not percent-encoded UTF-8: " + encoded, e);
    }
  }
}
