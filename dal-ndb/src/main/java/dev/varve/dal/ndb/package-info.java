/** The store on MySQL NDB Cluster, through ClusterJ: one table, partitioned as the keys say. */
@NullMarked
package dev.varve.dal.ndb;

import org.jspecify.annotations.NullMarked;
