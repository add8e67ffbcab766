/**
 * Empties the users' trash directories on the leader, through an ordinary HDFS client. Start at
 * {@code TrashEmptier}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.trash;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
