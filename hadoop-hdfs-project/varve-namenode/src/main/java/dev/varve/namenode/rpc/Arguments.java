package dev.varve.namenode.rpc;

import java.lang.reflect.Method;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.permission.AclEntry;
import org.jspecify.annotations.Nullable;

/** Refuses text that no call can use, before it is taken apart or quoted in an error or a log. */
final class Arguments {
  /** Well above the 8,000 of a new path, as renames can make longer ones. */
  private static final int LONGEST_TEXT = 65_536;

  private Arguments() {}

  static void check(Method call, Object @Nullable [] arguments) {
    if (arguments != null) {
      for (Object argument : arguments) {
        checkOne(call, argument);
      }
    }
  }

  private static void checkOne(Method call, @Nullable Object argument) {
    if (argument instanceof String text && text.length() > LONGEST_TEXT) {
      throw new HadoopIllegalArgumentException(
          "A path or name given to %s has %d characters, and the limit is %d"
              .formatted(call.getName(), text.length(), LONGEST_TEXT));
    } else if (argument instanceof String[] texts) {
      check(call, texts);
    } else if (argument instanceof List<?> items) {
      check(call, items.toArray());
    } else if (argument instanceof AclEntry entry) {
      checkOne(call, entry.getName());
    } else if (argument instanceof XAttr attribute) {
      checkOne(call, attribute.getName());
    }
  }
}
