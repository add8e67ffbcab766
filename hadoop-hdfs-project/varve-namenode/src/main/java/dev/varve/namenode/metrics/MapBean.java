package dev.varve.namenode.metrics;

import com.google.common.base.Suppliers;
import java.time.Duration;
import java.util.Map;
import java.util.function.Supplier;
import java.util.stream.Stream;
import javax.management.Attribute;
import javax.management.AttributeList;
import javax.management.AttributeNotFoundException;
import javax.management.DynamicMBean;
import javax.management.MBeanAttributeInfo;
import javax.management.MBeanInfo;
import javax.management.ReflectionException;

/** A read-only MBean with one attribute for each entry that a map has at the moment. */
final class MapBean implements DynamicMBean {
  private final Supplier<Map<String, Object>> values;

  MapBean(Supplier<Map<String, Object>> source) {
    // Cache the map, because a JMX client reads the attributes one at a time.
    this.values = Suppliers.memoizeWithExpiration(source::get, Duration.ofSeconds(1));
  }

  @Override
  public Object getAttribute(String name) throws AttributeNotFoundException {
    Object value = values.get().get(name);
    if (value == null) {
      throw new AttributeNotFoundException(name);
    }
    return value;
  }

  @Override
  public AttributeList getAttributes(String[] names) {
    Map<String, Object> now = values.get();
    return new AttributeList(
        Stream.of(names)
            .filter(now::containsKey)
            .map(name -> new Attribute(name, now.get(name)))
            .toList());
  }

  @Override
  public MBeanInfo getMBeanInfo() {
    MBeanAttributeInfo[] attributes =
        values.get().entrySet().stream()
            .map(
                entry ->
                    new MBeanAttributeInfo(
                        entry.getKey(),
                        entry.getValue().getClass().getName(),
                        entry.getKey(),
                        true,
                        false,
                        false))
            .toArray(MBeanAttributeInfo[]::new);
    return new MBeanInfo(
        getClass().getName(), "Figures of a NameNode", attributes, null, null, null);
  }

  @Override
  public void setAttribute(Attribute attribute) throws AttributeNotFoundException {
    throw new AttributeNotFoundException(attribute.getName() + " cannot be set");
  }

  @Override
  public AttributeList setAttributes(AttributeList attributes) {
    return new AttributeList();
  }

  @Override
  public Object invoke(String action, Object[] arguments, String[] signature)
      throws ReflectionException {
    throw new ReflectionException(new NoSuchMethodException(action));
  }
}
