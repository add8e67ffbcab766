package dev.varve.namenode.metrics;

import java.io.Closeable;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;
import java.util.Map;
import java.util.function.Supplier;
import javax.management.ObjectName;
import org.apache.hadoop.metrics2.MetricsSource;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.metrics2.source.JvmMetrics;
import org.apache.hadoop.metrics2.util.MBeans;

/**
 * Registers one NameNode's metrics sources and MBeans in the process, and removes them on close.
 * The first NameNode in a process gets Apache's names; the others get the suffixes -1, -2 and so
 * on.
 */
final class MetricsRegistration implements Closeable {
  private static final String SERVICE = "NameNode";
  private static final BitSet USED_SLOTS = new BitSet();

  private final int slot;
  private final List<String> sources = new ArrayList<>();
  private final List<ObjectName> beans = new ArrayList<>();
  private final JvmMetrics jvm;

  MetricsRegistration() {
    synchronized (USED_SLOTS) {
      if (managesMetricsSystem()) {
        DefaultMetricsSystem.initialize(SERVICE);
      }
      slot = USED_SLOTS.nextClearBit(0);
      USED_SLOTS.set(slot);
      jvm = JvmMetrics.initSingleton(SERVICE, null);
      jvm.registerIfNeeded();
    }
  }

  MetricsSource jvm() {
    return jvm;
  }

  void addSource(String name, MetricsSource source) {
    DefaultMetricsSystem.instance().register(withSlotSuffix(name), name, source);
    sources.add(withSlotSuffix(name));
  }

  void addBean(String name, Supplier<Map<String, Object>> attributes) {
    ObjectName bean = MBeans.register(SERVICE, withSlotSuffix(name), new MapBean(attributes));
    if (bean != null) {
      beans.add(bean);
    }
  }

  @Override
  public void close() {
    synchronized (USED_SLOTS) {
      beans.forEach(MBeans::unregister);
      sources.forEach(DefaultMetricsSystem.instance()::unregisterSource);
      USED_SLOTS.clear(slot);
      if (managesMetricsSystem()) {
        DefaultMetricsSystem.shutdown();
      }
    }
  }

  private String withSlotSuffix(String name) {
    return slot == 0 ? name : name + "-" + slot;
  }

  /**
   * Whether this NameNode has to start or shut down the metrics system. In mini-cluster mode the
   * system counts its users, so every NameNode does. Otherwise only the first starts it, and the
   * last shuts it down.
   */
  private static boolean managesMetricsSystem() {
    return DefaultMetricsSystem.inMiniClusterMode() || USED_SLOTS.isEmpty();
  }
}
