/**
 * What the NameNodes of one file system share: membership and the leader, time, ids, the format
 * version and periodic tasks. Start with {@link dev.varve.namenode.cluster.Membership} and {@link
 * dev.varve.namenode.cluster.ClusterTime}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.cluster;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
