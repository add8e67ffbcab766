/** The store on MySQL NDB Cluster, through ClusterJ: one table, partitioned as the keys say. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.ndb;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
