package dev.varve.namenode.formats;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.common.collect.ImmutableMap;
import com.google.common.collect.Lists;
import dev.varve.dal.Key;
import dev.varve.dal.Table;
import dev.varve.dal.spi.Session;
import dev.varve.dal.spi.Store;
import dev.varve.dal.spi.Write;
import dev.varve.namenode.blocks.SimulatedDataNode;
import dev.varve.namenode.blocks.SimulatedDataNode.SimulatedReplica;
import dev.varve.namenode.blocks.SimulatedDataNodes;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.zip.ZipEntry;
import java.util.zip.ZipInputStream;
import java.util.zip.ZipOutputStream;

/**
 * A stopped cluster, as lines of text that depend on no back end or release.
 *
 * @param rows table id, partition, and in hexadecimal the key's columns and the value
 * @param replicas DataNode, block, generation stamp, length, and whether it is finalized
 * @param facts the time of the stop, and a delegation token
 * @param contents what its users see once the jobs have ended, as {@link VisibleContents} lists it
 */
record StoreArchive(
    List<String> rows, List<String> replicas, List<String> facts, List<String> contents) {
  private static final HexFormat HEX = HexFormat.of();

  static List<String> rowsOf(Store store) throws Exception {
    List<String> rows = new ArrayList<>();
    for (var table : DeclarationScanner.tables()) {
      store.forEachRow(
          table.constant(),
          row ->
              rows.add(
                  "%d %d %s %s"
                      .formatted(
                          table.constant().id(),
                          row.key().partition(),
                          HEX.formatHex(row.key().encodedColumns()),
                          HEX.formatHex(row.value()))));
    }
    return rows;
  }

  static List<String> replicasOf(SimulatedDataNodes dataNodes) {
    List<String> lines = new ArrayList<>();
    for (SimulatedDataNode node : dataNodes.all()) {
      node.replicas()
          .forEach(
              (block, held) ->
                  lines.add(
                      "%d %d %d %d %b"
                          .formatted(
                              dataNodes.all().indexOf(node),
                              block,
                              held.stamp(),
                              held.length(),
                              held.finalized())));
    }
    return lines;
  }

  static StoreArchive unzip(byte[] archive) throws IOException {
    Map<String, List<String>> parts = new HashMap<>();
    try (ZipInputStream zip = new ZipInputStream(new ByteArrayInputStream(archive))) {
      for (ZipEntry entry = zip.getNextEntry(); entry != null; entry = zip.getNextEntry()) {
        parts.put(entry.getName(), new String(zip.readAllBytes(), UTF_8).lines().toList());
      }
    }
    return new StoreArchive(
        parts.get("rows"), parts.get("replicas"), parts.get("facts"), parts.get("contents"));
  }

  byte[] zip() throws IOException {
    ByteArrayOutputStream bytes = new ByteArrayOutputStream();
    try (ZipOutputStream zip = new ZipOutputStream(bytes)) {
      for (var part :
          ImmutableMap.of("rows", rows, "replicas", replicas, "facts", facts, "contents", contents)
              .entrySet()) {
        zip.putNextEntry(new ZipEntry(part.getKey()));
        zip.write(String.join("\n", part.getValue()).getBytes(UTF_8));
      }
    }
    return bytes.toByteArray();
  }

  Instant stoppedAt() {
    return Instant.parse(facts.get(0));
  }

  String token() {
    return facts.get(1);
  }

  /** Puts the rows into an empty store, byte for byte. */
  void restore(Store store) throws Exception {
    Map<Integer, Table<?>> tables = new HashMap<>();
    DeclarationScanner.tables()
        .forEach(table -> tables.put(table.constant().id(), table.constant()));
    List<Write> writes = new ArrayList<>();
    for (String row : rows) {
      String[] words = row.split(" ", -1);
      Table<?> table = requireNonNull(tables.get(Integer.valueOf(words[0])), "table " + words[0]);
      Key key = Key.decode(Long.parseLong(words[1]), HEX.parseHex(words[2]));
      writes.add(new Write(table.rowId(key), Write.Kind.INSERT, HEX.parseHex(words[3])));
    }
    writes.sort(Comparator.comparing(Write::row));
    for (List<Write> batch : Lists.partition(writes, 1_000)) {
      try (Session session = store.begin()) {
        session.commit(batch);
      }
    }
  }

  List<Map<Long, SimulatedReplica>> replicasByDataNode() {
    Map<String, Map<Long, SimulatedReplica>> nodes = new TreeMap<>();
    for (String replica : replicas) {
      String[] words = replica.split(" ", -1);
      nodes
          .computeIfAbsent(words[0], first -> new HashMap<>())
          .put(
              Long.valueOf(words[1]),
              new SimulatedReplica(
                  Long.parseLong(words[2]),
                  Long.parseLong(words[3]),
                  Boolean.parseBoolean(words[4])));
    }
    return List.copyOf(nodes.values());
  }
}
