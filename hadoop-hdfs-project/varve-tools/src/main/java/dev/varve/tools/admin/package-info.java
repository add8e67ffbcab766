/** The {@code hdfs dfsadmin} command: Varve's options in front of the stock ones. */
@InterfaceAudience.Private
@NullMarked
package dev.varve.tools.admin;

import org.apache.hadoop.classification.InterfaceAudience;
import org.jspecify.annotations.NullMarked;
