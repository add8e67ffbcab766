package dev.varve.namenode.formats;

import com.google.common.reflect.ClassPath;
import com.google.protobuf.Descriptors.Descriptor;
import dev.varve.dal.Table;
import dev.varve.namenode.FSNamesystem;
import dev.varve.namenode.inode.PerInodeTable;
import dev.varve.namenode.jobs.JobKind;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.reflect.Field;
import java.lang.reflect.Modifier;
import java.lang.reflect.ParameterizedType;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Stream;

/** Finds the NameNode's tables and job kinds by reflection, as nothing else lists them. */
public final class DeclarationScanner {
  /** A constant, and the message that is its type's argument. */
  public record Declared<T>(T constant, Descriptor message) {}

  private DeclarationScanner() {}

  /** The tables of the store, without an import's scratch tables. */
  static List<Declared<Table<?>>> tables() throws Exception {
    List<Declared<Table<?>>> tables = new ArrayList<>();
    for (Field field : constants(Table.class)) {
      if (!field.getDeclaringClass().getPackageName().endsWith(".migration")) {
        tables.add(new Declared<>((Table<?>) field.get(null), messageOf(field)));
      }
    }
    for (Field field : constants(PerInodeTable.class)) {
      tables.add(new Declared<>(((PerInodeTable<?>) field.get(null)).table(), messageOf(field)));
    }
    return tables.stream()
        .distinct()
        .sorted(Comparator.comparingInt(table -> table.constant().id()))
        .toList();
  }

  public static List<Declared<String>> jobKinds() throws Exception {
    List<Declared<String>> kinds = new ArrayList<>();
    for (Field field : constants(JobKind.class)) {
      kinds.add(new Declared<>(((JobKind<?>) field.get(null)).name(), messageOf(field)));
    }
    return kinds;
  }

  /** The top-level classes of a package and those below it, from the same jar as the given one. */
  static List<Class<?>> classesBeside(Class<?> known) throws IOException {
    return Known.PATH.getTopLevelClassesRecursive(known.getPackageName()).stream()
        .filter(info -> info.url().toString().startsWith(home(known)))
        .<Class<?>>map(ClassPath.ClassInfo::load)
        .toList();
  }

  private static String home(Class<?> type) {
    String file = type.getName().replace('.', '/') + ".class";
    String url = type.getResource("/" + file).toString();
    return url.substring(0, url.length() - file.length());
  }

  private static List<Field> constants(Class<?> type) throws IOException {
    List<Field> fields =
        Stream.concat(
                classesBeside(Table.class).stream(), classesBeside(FSNamesystem.class).stream())
            .flatMap(owner -> Stream.of(owner.getDeclaredFields()))
            .filter(field -> field.getType() == type && Modifier.isStatic(field.getModifiers()))
            .toList();
    fields.forEach(field -> field.setAccessible(true));
    return fields;
  }

  private static Descriptor messageOf(Field field) throws ReflectiveOperationException {
    Class<?> message =
        (Class<?>) ((ParameterizedType) field.getGenericType()).getActualTypeArguments()[0];
    return (Descriptor) message.getMethod("getDescriptor").invoke(null);
  }

  private static final class Known {
    static final ClassPath PATH = scan();

    private static ClassPath scan() {
      try {
        return ClassPath.from(DeclarationScanner.class.getClassLoader());
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }
}
