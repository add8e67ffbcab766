/**
 * The state that {@code dfsadmin -safemode} and {@code -refreshNodes} control, which all NameNodes
 * share through one row: safe mode and its causes, and the hosts files. Start at {@link
 * ClusterSafeMode} or {@link HostFileManager}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.admin;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
