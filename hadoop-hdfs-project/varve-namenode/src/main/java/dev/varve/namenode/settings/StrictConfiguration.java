package dev.varve.namenode.settings;

import java.util.Arrays;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.apache.hadoop.classification.InterfaceAudience;
import org.apache.hadoop.conf.Configuration;
import org.apache.hadoop.hdfs.HdfsConfiguration;

/**
 * A configuration whose getters reject a malformed value with a message that names the key. This
 * also covers the keys that Hadoop's own code reads from it.
 */
@InterfaceAudience.Private
public final class StrictConfiguration extends HdfsConfiguration {
  public StrictConfiguration(Configuration settings) {
    super(settings);
  }

  @Override
  public int getInt(String key, int defaultValue) {
    return parse(key, "a whole number", () -> super.getInt(key, defaultValue));
  }

  @Override
  public long getLong(String key, long defaultValue) {
    return parse(key, "a whole number", () -> super.getLong(key, defaultValue));
  }

  @Override
  public long getLongBytes(String key, long defaultValue) {
    return parse(key, "a size such as 64m", () -> super.getLongBytes(key, defaultValue));
  }

  @Override
  public float getFloat(String key, float defaultValue) {
    return parse(key, "a number", () -> super.getFloat(key, defaultValue));
  }

  @Override
  public double getDouble(String key, double defaultValue) {
    return parse(key, "a number", () -> super.getDouble(key, defaultValue));
  }

  @Override
  public long getTimeDuration(
      String key, long defaultValue, TimeUnit defaultUnit, TimeUnit returnUnit) {
    return parse(
        key,
        "a duration such as 30s",
        () -> super.getTimeDuration(key, defaultValue, defaultUnit, returnUnit));
  }

  @Override
  public long getTimeDuration(
      String key, String defaultValue, TimeUnit defaultUnit, TimeUnit returnUnit) {
    return parse(
        key,
        "a duration such as 30s",
        () -> super.getTimeDuration(key, defaultValue, defaultUnit, returnUnit));
  }

  @Override
  public boolean getBoolean(String key, boolean defaultValue) {
    String value = getTrimmed(key, "");
    if (!value.isEmpty() && !value.matches("(?i)true|false")) {
      throw badValue(key, "true or false");
    }
    return super.getBoolean(key, defaultValue);
  }

  @Override
  public <T extends Enum<T>> T getEnum(String key, T defaultValue) {
    String choices = Arrays.toString(defaultValue.getDeclaringClass().getEnumConstants());
    return parse(key, "one of " + choices, () -> super.getEnum(key, defaultValue));
  }

  int getPositiveInt(String key, int defaultValue) {
    int value = getInt(key, defaultValue);
    if (value <= 0) {
      throw badValue(key, "1 or more");
    }
    return value;
  }

  IllegalArgumentException badValue(String key, String expected) {
    return new IllegalArgumentException(key + " must be " + expected + ", not '" + get(key) + "'");
  }

  private <T> T parse(String key, String expected, Supplier<T> parser) {
    try {
      return parser.get();
    } catch (IllegalArgumentException | StringIndexOutOfBoundsException e) {
      throw badValue(key, expected);
    }
  }
}
