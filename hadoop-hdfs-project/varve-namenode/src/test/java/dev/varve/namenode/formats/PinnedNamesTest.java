package dev.varve.namenode.formats;

import static org.assertj.core.api.Assertions.assertThat;

import com.google.common.collect.Sets;
import com.google.protobuf.DescriptorProtos.FileDescriptorProto;
import com.google.protobuf.Descriptors.Descriptor;
import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Descriptors.FileDescriptor;
import com.google.protobuf.Descriptors.GenericDescriptor;
import dev.varve.client.SnapshotAdmin;
import dev.varve.client.protocol.SnapshotProtocolPB;
import dev.varve.client.protocol.proto.SnapshotService;
import dev.varve.dal.Await;
import dev.varve.namenode.TestCluster;
import dev.varve.namenode.http.WebClient;
import dev.varve.namenode.ops.cursors.DiffCursor;
import dev.varve.namenode.settings.DocumentedSettings;
import java.io.IOException;
import java.io.Reader;
import java.io.UncheckedIOException;
import java.lang.reflect.Modifier;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.Properties;
import java.util.Set;
import java.util.TreeSet;
import java.util.stream.Stream;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.ipc.RPC;
import org.junit.Test;

/**
 * Compares the names and numbers that releases share with the lists in src/test/resources/pinned.
 * -Dpin=true adds what is new to those. No line ever leaves them.
 */
public class PinnedNamesTest {
  private static final Path LISTS = Path.of("src/test/resources/pinned");
  private static final Properties RENAMED = renamedMessages();

  /** One of each group of figures that appears only after a first sample. */
  private static final List<String> SAMPLED =
      List.of(
          "fs_namesystem_capacity_total",
          "fs_namesystem_files_total",
          "varve_running_jobs",
          "varve_snapshot_exclusive_bytes");

  @Test
  public void tablesJobsAndTheirFields() throws Exception {
    Set<String> lines = new TreeSet<>();
    for (var table : DeclarationScanner.tables()) {
      lines.add(
          "table %04d %s: %s"
              .formatted(table.constant().id(), table.constant(), pinnedName(table.message())));
      describe(table.message(), lines);
    }
    for (var kind : DeclarationScanner.jobKinds()) {
      lines.add("job %s: %s".formatted(kind.constant(), pinnedName(kind.message())));
      describe(kind.message(), lines);
    }
    assertPinned("store.txt", lines);
  }

  /** A cursor that one release hands out may come back to another. */
  @Test
  public void callsCursorsAndTheirFields() throws Exception {
    Set<String> lines = new TreeSet<>();
    lines.add(
        "protocol %s %d"
            .formatted(
                RPC.getProtocolName(SnapshotProtocolPB.class),
                RPC.getProtocolVersion(SnapshotProtocolPB.class)));
    // Hadoop's RPC has its own copy of protobuf.
    byte[] shaded = SnapshotService.getDescriptor().getFile().toProto().toByteArray();
    FileDescriptor file =
        FileDescriptor.buildFrom(FileDescriptorProto.parseFrom(shaded), new FileDescriptor[0]);
    for (var call : file.getServices().get(0).getMethods()) {
      lines.add(
          "call %s: %s -> %s"
              .formatted(
                  call.getName(), call.getInputType().getName(), call.getOutputType().getName()));
      describe(call.getInputType(), lines);
      describe(call.getOutputType(), lines);
    }
    DiffCursor.getDescriptor()
        .getFile()
        .getMessageTypes()
        .forEach(cursor -> describe(cursor, lines));
    assertPinned("protocol.txt", lines);
  }

  @Test
  public void javaApi() throws IOException {
    Set<String> lines = new TreeSet<>();
    for (Class<?> type : DeclarationScanner.classesBeside(SnapshotAdmin.class)) {
      if (type.getPackage().isAnnotationPresent(InterfaceAudience.Private.class)) {
        continue;
      }
      assertThat(
              type.isAnnotationPresent(InterfaceAudience.Public.class)
                  || !Modifier.isPublic(type.getModifiers()))
          .as("%s is hidden, or marked as public", type)
          .isTrue();
      describe(type, lines);
    }
    assertPinned("java.txt", lines);
  }

  @Test
  public void settingsRoutesAndMetrics() throws Exception {
    Set<String> lines = new TreeSet<>();
    DocumentedSettings.keys().forEach(key -> lines.add("setting " + key));
    try (TestCluster cluster = TestCluster.builder().dataNodes(0).start()) {
      cluster.nameNode(0).http().routes().stream()
          .filter(route -> !route.path().startsWith("/console"))
          .forEach(route -> lines.add("route " + route));
      WebClient web = new WebClient(cluster, 0);
      Await.until("the store has been sampled", () -> metrics(web).containsAll(SAMPLED));
      metrics(web).forEach(name -> lines.add("metric " + name));
    }
    assertPinned("names.txt", lines);
  }

  /** The names of Varve's metrics, without Hadoop's own for the JVM and the RPC server. */
  private static List<String> metrics(WebClient web) throws Exception {
    return web.get("/prom")
        .text()
        .lines()
        .filter(line -> line.matches("(varve|fs_namesystem|name_node_activity)_.*"))
        .map(line -> line.substring(0, line.indexOf('{')))
        .toList();
  }

  private static void describe(Descriptor message, Set<String> lines) {
    for (FieldDescriptor field : message.getFields()) {
      String type =
          switch (field.getType()) {
            case MESSAGE -> pinnedSimpleName(field.getMessageType());
            case ENUM -> pinnedSimpleName(field.getEnumType());
            default -> field.getType().name().toLowerCase(Locale.ROOT);
          };
      String label =
          field.isRepeated() ? "repeated " : field.toProto().getProto3Optional() ? "optional " : "";
      boolean isNew =
          lines.add(
              "%s %02d: %s%s %s"
                  .formatted(pinnedName(message), field.getNumber(), label, type, field.getName()));
      if (isNew && field.getType() == FieldDescriptor.Type.MESSAGE) {
        describe(field.getMessageType(), lines);
      } else if (field.getType() == FieldDescriptor.Type.ENUM) {
        for (var value : field.getEnumType().getValues()) {
          lines.add(
              "%s %02d: %s"
                  .formatted(pinnedName(field.getEnumType()), value.getNumber(), value.getName()));
        }
      }
    }
  }

  private static String pinnedName(GenericDescriptor type) {
    String name = type.getFullName();
    for (String renamed : RENAMED.stringPropertyNames()) {
      if (name.equals(renamed) || name.startsWith(renamed + ".")) {
        return RENAMED.getProperty(renamed) + name.substring(renamed.length());
      }
    }
    return name;
  }

  private static String pinnedSimpleName(GenericDescriptor type) {
    String name = pinnedName(type);
    return name.substring(name.lastIndexOf('.') + 1);
  }

  private static Properties renamedMessages() {
    Properties renamed = new Properties();
    try (Reader lines = Files.newBufferedReader(LISTS.resolve("renamed.properties"))) {
      renamed.load(lines);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return renamed;
  }

  private static void describe(Class<?> type, Set<String> lines) {
    if (!Modifier.isPublic(type.getModifiers())) {
      return;
    }
    Stream.of(type.getDeclaredConstructors(), type.getDeclaredMethods())
        .flatMap(Stream::of)
        .filter(member -> Modifier.isPublic(member.getModifiers()) && !member.isSynthetic())
        .forEach(
            member ->
                lines.add(
                    type.getSimpleName()
                        + ": "
                        + member.toGenericString().replace(type.getName() + ".", "")));
    Stream.of(type.getFields())
        .forEach(field -> lines.add(type.getSimpleName() + ": " + field.getName()));
    Stream.concat(Stream.ofNullable(type.getSuperclass()), Stream.of(type.getInterfaces()))
        .forEach(above -> lines.add(type.getName() + " is a " + above.getName()));
    Stream.of(type.getDeclaredClasses()).forEach(nested -> describe(nested, lines));
  }

  private static void assertPinned(String name, Set<String> present) throws IOException {
    Path list = LISTS.resolve(name);
    assertThat(Sets.difference(new TreeSet<>(Files.readAllLines(list)), present))
        .as("lines of %s that no longer hold, though users rely on them", list)
        .isEmpty();
    if (Boolean.getBoolean("pin")) {
      Files.write(list, present);
    }
    assertThat(Sets.difference(present, new TreeSet<>(Files.readAllLines(list))))
        .as("what is new, and is added to %s by -Dpin=true", list)
        .isEmpty();
  }
}
