/**
 * Reads and checks a NameNode's configuration, and warns of keys that have no effect. Start at
 * {@code NameNodeSettings}. Other packages read the keys that only they use.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.settings;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
