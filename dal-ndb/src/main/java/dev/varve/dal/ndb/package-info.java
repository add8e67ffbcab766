/**
 * The store on MySQL NDB Cluster, through ClusterJ: one SQL table for all rows, partitioned by the
 * partition of each key. Start with {@link dev.varve.dal.ndb.NdbSession}. A "data node" in this
 * package is NDB's, not an HDFS DataNode.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.dal.ndb;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
