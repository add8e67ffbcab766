/**
 * What the NameNodes of one file system share: membership, the leader, time, ids and periodic work.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.cluster;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
