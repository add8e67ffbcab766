package dev.varve.namenode.rpc;

import java.lang.reflect.Method;
import java.util.List;
import org.apache.hadoop.HadoopIllegalArgumentException;
import org.apache.hadoop.fs.XAttr;
import org.apache.hadoop.fs.permission.AclEntry;
import org.apache.hadoop.thirdparty.protobuf.Message;
import org.jspecify.annotations.Nullable;

/**
 * Rejects oversized strings in a call's arguments, before they are parsed or quoted in an error or
 * a log.
 */
final class ArgumentLimits {
  /**
   * Well above the limit of 8,000 characters for a new path, since renames can make longer paths.
   */
  private static final int MAX_STRING_LENGTH = 65_536;

  private ArgumentLimits() {}

  static void check(Method call, Object @Nullable [] arguments) {
    if (arguments != null) {
      for (Object argument : arguments) {
        checkOne(call, argument);
      }
    }
  }

  private static void checkOne(Method call, @Nullable Object argument) {
    if (argument instanceof String text && text.length() > MAX_STRING_LENGTH) {
      throw new HadoopIllegalArgumentException(
          "A path or name given to %s has %d characters, and the limit is %d"
              .formatted(call.getName(), text.length(), MAX_STRING_LENGTH));
    } else if (argument instanceof String[] texts) {
      check(call, texts);
    } else if (argument instanceof List<?> items) {
      check(call, items.toArray());
    } else if (argument instanceof Message request) {
      check(call, request.getAllFields().values().toArray());
    } else if (argument instanceof AclEntry entry) {
      checkOne(call, entry.getName());
    } else if (argument instanceof XAttr attribute) {
      checkOne(call, attribute.getName());
    }
  }
}
