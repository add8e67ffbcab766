/** A whole cluster in one process, on the loopback interface. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.namenode.embedded;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
