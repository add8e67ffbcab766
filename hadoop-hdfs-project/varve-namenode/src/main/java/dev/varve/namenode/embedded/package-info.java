/**
 * A whole cluster in one process, on the loopback interface, for {@code hdfs local} and the tests.
 * Start at {@link dev.varve.namenode.embedded.EmbeddedCluster}.
 */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.embedded;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
