/**
 * The state that {@code dfsadmin -safemode} and {@code -refreshNodes} control, which all NameNodes
 * share through one row: safe mode and its causes, and the hosts files. Start at {@link
 * ClusterSafeMode} or {@link HostFileManager}.
 *
 * <p>The row's fields {@code foreign_bytes} and {@code foreign_example} describe the future
 * replicas that {@link FutureBlockGuard} has found.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.blocks.admin;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
