/** The hdfs command, and the servers that it runs. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.tools;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
